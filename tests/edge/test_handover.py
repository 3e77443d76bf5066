import json
from datetime import timedelta

import pytest

from gateway.edge.buffer import open_buffer
from gateway.edge.handover import Handover


@pytest.fixture
def buffer(tmp_path):
    with open_buffer(tmp_path / "data", "site A", timedelta(days=1), 10) as buffer:
        yield buffer


def book(revision):
    return json.dumps({"revision": revision, "orders": [], "a_later_field": 1}).encode()


def test_a_book_is_accepted_only_once_its_file_is_written(buffer, tmp_path):
    file = tmp_path / "not-yet" / "orders.json"
    handover = Handover(buffer, file, None)
    handover.take(book(1), may_be_stale=False)
    assert handover.accepted_revision is None
    file.parent.mkdir()
    handover.take(book(1), may_be_stale=False)
    assert (handover.accepted_revision, file.read_bytes()) == (1, book(1))


def test_a_book_that_cannot_be_stored_is_obeyed_but_not_accepted(tmp_path):
    with open_buffer(tmp_path, "site A", timedelta(days=1), 10) as closed:
        given = []
    handover = Handover(closed, None, given.append)
    handover.take(book(1), may_be_stale=False)
    handover.controller_acknowledged(1)
    assert ([book.revision for book in given], handover.accepted_revision) == ([1], None)


def test_a_controllers_acknowledgement_covers_no_later_book(buffer):
    handover = Handover(buffer, None, lambda book: None)
    handover.take(book(1), may_be_stale=False)
    handover.take(book(2), may_be_stale=False)
    handover.controller_acknowledged(1)
    assert handover.accepted_revision is None
    handover.controller_acknowledged(2)
    assert handover.accepted_revision == 2


def test_a_site_with_only_a_meter_accepts_nothing(buffer):
    handover = Handover(buffer, None, None)
    assert (handover.take(book(1), may_be_stale=False), handover.accepted_revision) == (1, None)


@pytest.mark.parametrize(
    ("payload", "may_be_stale", "standing"),
    [
        pytest.param(book(4), True, 5, id="an older retained book"),
        pytest.param(book(4), False, 4, id="a restored gateway"),
        pytest.param(book(6), True, 6, id="a newer retained book"),
        pytest.param(b"", False, 5, id="a cleared topic"),
        pytest.param(b"{}", False, 5, id="no revision"),
        pytest.param(b'{"revision": 6, "orders": [{}]}', False, 5, id="a broken order"),
    ],
)
def test_which_book_stands_after_a_restart(buffer, tmp_path, payload, may_be_stale, standing):
    file = tmp_path / "orders.json"
    Handover(buffer, None, None).take(book(5), may_be_stale=False)
    handover = Handover(buffer, file, None)
    handover.resume()
    handover.take(payload, may_be_stale=may_be_stale)
    handover.assume_no_orders()
    assert (handover.accepted_revision, file.read_bytes()) == (standing, book(standing))
