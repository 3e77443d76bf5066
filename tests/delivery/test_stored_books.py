"""What release 0.1.0 stored is still read, and sent byte for byte as it sent it."""

import re
from pathlib import Path
from zipfile import ZipFile

import msgspec
import pytest

from adapters.mqtt.books import encode_book
from gateway.delivery.rules.books import StoredBook

BACKUP = Path(__file__).parents[1] / "releases" / "0.1.0" / "backup.zip"
CANCELLED_TEST_OF_A_GENERATOR = (
    b'{"id":9,"version":2,"service":"capacity","unit":"G","start":"2027-01-12T18:00:00+01:00",'
    b'"end":"2027-01-12T18:00:00Z","status":"cancelled","unit_reduce_kw":0.0,"limits":[],'
    b'"direction":"deliver","unit_deliver_kw":2000.5,"targets":[]}'
)


def released_entries():
    with ZipFile(BACKUP) as backup:
        return re.findall(rb"\t({.*})\t", backup.read("tables/deliveries.copy"))


@pytest.mark.parametrize("stored", [released_entries(), [CANCELLED_TEST_OF_A_GENERATOR]])
def test_stored_entries_go_on_the_wire_unchanged(stored):
    assert stored
    released = b"[" + b",".join(stored) + b"]"
    book = StoredBook("S", "site", 7, released.decode())
    stored_again = StoredBook("S", "site", 7, msgspec.json.encode(book.read().orders).decode())
    for each in (book, stored_again):
        assert encode_book(each) == b'{"revision":7,"orders":' + released + b"}"


def test_a_field_that_the_wire_does_not_list_is_left_out():
    plain = (
        '{"id":9,"version":1,"service":"capacity","unit":"U","start":"2027-01-12T17:00:00Z",'
        '"end":"2027-01-12T18:00:00Z","status":"issued","unit_reduce_kw":1000.0,"limits":[]'
    )
    book = StoredBook("S", "site", 7, f'[{plain}}},{plain},"limits_revision":2}}]')
    assert encode_book(book).decode() == f'{{"revision":7,"orders":[{plain}}},{plain}}}]}}'
