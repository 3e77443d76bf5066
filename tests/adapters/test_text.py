"""Bytes become text. The library's own ranking gets several of these wrong."""

import io
import tracemalloc

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from adapters.text import decode, encoding_of

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "windows-1252"]
ROW = "2027-01-12 18:00;1,5\n"


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        "ÁÉÍÓÚ ÑÑ\na,b\n1,2\n_+_+_+ $%\n",
        "\t\t\na,b\n1,2\n\xa0\xa0\n",
        "#$#$#$#$#$#$#$#$\nAño;€/MWh\n",
        "# encoding: latin-1\nMedición;kWh\n",
        pytest.param(ROW * 10_000 + "Estimación", id="the only accent is far down"),
    ],
)
def test_short_and_messy_text_comes_back(text, encoding):
    assert decode(text.encode(encoding)) == text


@given(st.text(st.characters(exclude_categories=["C"]) | st.sampled_from("\t\r\n")))
@example("ñ" * 1000)
@example("a" + "€" * 1000)
def test_valid_utf_8_is_read_as_utf_8(text):
    assert decode(text.encode()) == text


@pytest.mark.parametrize("before", [257, 65_535, 65_536])
@pytest.mark.parametrize("encoding", ["utf-8", "windows-1252"])
def test_a_character_at_the_edge_of_a_block_is_whole(before, encoding):
    text = "a" * before + "ñ;1"
    assert decode(text.encode(encoding)) == text


def test_a_byte_that_windows_1252_lacks_costs_one_character():
    assert decode(b"A\xf1o;M\x8ftode\n") == "Año;M\ufffdtode\n"


def test_a_large_stream_is_not_held_in_memory():
    stream = io.BytesIO(ROW.encode() * 1_000_000 + "ñ".encode("windows-1252"))
    tracemalloc.start()
    encoding = encoding_of(stream)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (encoding, stream.tell()) == ("windows-1252", 0)
    assert peak < 2**20
