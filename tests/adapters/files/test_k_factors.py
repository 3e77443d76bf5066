from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.files.k_factors import read_k
from gateway.core.errors import InvalidError
from tests.support.files.k_files import day_row, k_file, liquicomun, quarter_rows

QUARTER = timedelta(minutes=15)
DAY = date(2026, 10, 1)
# Each day's first instant, and its hours.
DAYS = {
    DAY: (datetime(2026, 9, 30, 22, tzinfo=UTC), 24),
    date(2026, 3, 29): (datetime(2026, 3, 28, 23, tzinfo=UTC), 23),
    date(2026, 10, 25): (datetime(2026, 10, 24, 22, tzinfo=UTC), 25),
    date(2028, 2, 29): (datetime(2028, 2, 28, 23, tzinfo=UTC), 24),
}
HOURLY = k_file("Kestimado", [day_row(DAY, ["1.125"] * 24)])
QUARTERLY = k_file("Krealqh", quarter_rows(DAY, ["0.9"] * 96))
ZIPPED = liquicomun({"C2_Kestimado_20261001_20261031": HOURLY}, others=1)


def refusal(*arguments):
    with pytest.raises(InvalidError) as caught:
        read_k(*arguments)
    return caught.value


@pytest.mark.parametrize("day", DAYS)
@settings(max_examples=5)
@given(st.lists(st.decimals("-0.999", 20, places=3), min_size=100, max_size=100))
def test_what_is_written_is_read(day, values):
    first, hours = DAYS[day]
    hourly = read_k(k_file("Kreal", [day_row(day, values[:hours])]), f"{day:%Y-%m}")
    assert hourly.k == {first + n * QUARTER: values[n // 4] for n in range(hours * 4)}
    quarterly = read_k(k_file("Kestimqh", quarter_rows(day, values[: hours * 4])[::-1]))
    assert quarterly.k == {first + n * QUARTER: values[n] for n in range(hours * 4)}
    assert [file.issues[0].estimated for file in (hourly, quarterly)] == [False, True]
    assert hourly.warnings + hourly.bad_rows + quarterly.warnings + quarterly.bad_rows == []


@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2026, 10, 25)])
def test_a_clock_change_day_with_24_hours_is_not_guessed(day):
    assert refusal(k_file("Kreal", [day_row(day, [1] * 24)]), f"{day:%Y-%m}").code == "bad_rows"
    assert refusal(k_file("Krealqh", quarter_rows(day, [1] * 96))).code == "bad_rows"


def test_the_month_comes_from_the_name_or_the_option():
    unknown = refusal(HOURLY)
    assert (unknown.code, unknown.facts) == ("unknown_month", {"option": "month"})
    assert "2026-10, 2026-01" in unknown.detail
    assert refusal(HOURLY, "2026-11").code == "wrong_month"
    assert refusal(ZIPPED, "2026-01").code == refusal(QUARTERLY, "2026-01").code == "wrong_month"
    assert refusal(HOURLY, "2026-13").code == "bad_option"
    named = read_k(HOURLY, name="files/C2_Kestimado_20261001_20261031.csv")
    assert named.k == read_k(ZIPPED).k == read_k(HOURLY, "2026-10").k


def test_an_archive_gives_its_best_k():
    def quarters(title, k, count, issued):
        return k_file(title, quarter_rows(DAY, [k] * count), issued)

    files = {
        "C2_Kestimado_20261001_20261031": HOURLY,
        "real": quarters("Krealqh", 2, 1, "2026;11;01;00;00;00"),
        "later": quarters("Kestimqh", 3, 2, "2026;11;10;00;00;00"),
        "finer": quarters("Kestimqh", 4, 3, "2026;11;09;10;00;00"),
        "earlier": quarters("Kestimqh", 5, 4, "2026;11;08;00;00;00"),
    }
    read = read_k(liquicomun(files))
    assert list(read.k.values()) == [2, 3, 4, *[1.125] * 93]
    assert list(map(str, read.warnings)) == [
        "Left out for a real, later or finer K in the archive: earlier."
    ]
    assert refusal(liquicomun({})).code == "no_k_file"


def test_bad_rows_are_set_aside_by_line():
    rows = quarter_rows(DAY, ["1.1", "x", "", "21", "1.2", "1.3"])
    rows += [
        "01/10/2026;2;1;1.25;",
        "01/10/2026;2;2;1.30;",
        "31/09/2026;1;1;1;",
        "01/10/2026;1;5;1",
    ]
    read = read_k(k_file("Krealqh", rows))
    assert [fault.line for fault in read.bad_rows] == [4, 5, 6, 9, 11, 12]
    assert list(read.k.values()) == [Decimal("1.1"), Decimal("1.3")]
    assert str(read.warnings[0]).startswith("4 quarter-hour(s)")


def test_a_value_that_is_cut_short_is_not_read():
    read = read_k(QUARTERLY.removesuffix(b"9;\n*\n"))
    assert (len(read.k), [fault.line for fault in read.bad_rows]) == (95, [98])
    assert "cut short" in str(read.warnings[0])


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(";", "\t").encode("utf-16"),
        lambda text: text.replace(";", ",").replace("\n", ",,\n\n").upper().encode(),
    ],
)
def test_a_file_saved_again_reads_the_same(resave):
    for content in (HOURLY, QUARTERLY):
        assert read_k(resave(content.decode()), "2026-10").k == read_k(content, "2026-10").k


@settings(max_examples=300)
@given(
    st.sampled_from([HOURLY, QUARTERLY[:120], ZIPPED]),
    st.lists(st.tuples(st.integers(0, 500), st.integers(0, 9), st.binary(max_size=4)), max_size=3),
)
def test_damaged_bytes_give_only_the_readers_own_error(content, damage):
    for place, length, inserted in damage:
        at = place % len(content)
        content = content[:at] + inserted + content[at + length :]
    with suppress(InvalidError):
        assert all(-1 < k <= 20 for k in read_k(content, "2026-10").k.values())
