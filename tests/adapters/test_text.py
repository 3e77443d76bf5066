"""Bytes become text. The library's default options get several of these wrong."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from adapters.text import decode

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "windows-1252"]
ROW = "2027-01-12 18:00;1,5\n"


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        "ÁÉÍÓÚ ÑÑ\na,b\n1,2\n_+_+_+ $%\n",
        "\t\t\na,b\n1,2\n\xa0\xa0\n",
        "#$#$#$#$#$#$#$#$\nAño;€/MWh\n",
        "# encoding: latin-1\nMedición;kWh\n",
        "",
        pytest.param(ROW * 500_000 + "Estimación", id="the only accent is 10 MB down"),
    ],
)
def test_short_and_messy_text_comes_back(text, encoding):
    assert decode(text.encode(encoding)) == text


@given(st.text(st.characters(exclude_categories=["C"]) | st.sampled_from("\t\r\n")))
@example("ñ" * 1000)
@example("a" + "€" * 1000)
def test_valid_utf_8_is_read_as_utf_8(text):
    assert decode(text.encode()) == text


def test_big_endian_utf_16_is_read_by_its_mark():
    assert decode(b"\xfe\xff\x00A\x00\xf1\x00o") == "Año"


def test_an_accent_in_the_last_byte_is_kept():
    assert decode(b"name\nJos\xe9") == "name\nJosé"


def test_a_byte_that_windows_1252_lacks_costs_one_character():
    assert decode(b"A\xf1o;M\x8ftode\n") == "Año;M\ufffdtode\n"
