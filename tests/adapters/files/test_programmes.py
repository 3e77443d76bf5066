"""Programmes with a row for each day, in XML, and in archives."""

import gzip
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.files.programme import read_programme
from adapters.files.sites import read_sites
from adapters.tables.options import PairOptions, ReadOptions
from gateway.core.errors import InvalidError
from tests.support.files.workbooks import edited, workbook, zipped

COMMON, SHORT, LONG = date(2027, 1, 13), date(2027, 3, 28), date(2027, 10, 31)
DAYS = {  # when each starts, and its hours
    COMMON: (datetime(2027, 1, 12, 23, tzinfo=UTC), 24),
    SHORT: (datetime(2027, 3, 27, 23, tzinfo=UTC), 23),
    LONG: (datetime(2027, 10, 30, 22, tzinfo=UTC), 25),
}
HOURS = list(range(1, 25))
RANGES = [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)]
seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def csv(rows):
    return "\n".join(";".join(str(cell).replace(".", ",") for cell in row) for row in rows).encode()


def wide(day, values, minutes=60, save=csv):
    names = [f"H{n:02}" for n in range(1, 25 * 60 // minutes + 1)]
    return save([["Programa (MW)"], ["Fecha", *names], [day, *values]])


def long(day, values, minutes=60, save=csv):
    return save([["Fecha", "Periodo", "MW"], *([day, n, v] for n, v in enumerate(values, 1))])


def ends(day):
    start, hours = DAYS[day]
    return [f"{at:%Y-%m-%dT%H:%MZ}" for at in (start, start + timedelta(hours=hours))]


def p48(day, values, minutes=60, units=(("UPSalida", "DEMOC01"),)):
    series = ""
    for n, (side, code) in enumerate(units):
        points = "".join(
            f'\n<Intervalo><Pos v="{at}"/><Ctd v="{Decimal(mw + n) * minutes / 60}"/></Intervalo>'
            for at, mw in enumerate(values, 1)
        )
        series += (
            f'<SeriesTemporales><IdentificacionSeriesTemporales v="STP{n}"/><{side} v="{code}"/>'
            f'<UnidadMedida v="MWH"/><Periodo><IntervaloTiempo v="{"/".join(ends(day))}"/>'
            f'<Resolucion v="PT{minutes}M"/>{points}</Periodo></SeriesTemporales>'
        )
    return f'<P48Cierre xmlns="urn:sios.ree.es:p48cierre:1:0">{series}</P48Cierre>'.encode()


def iec(day, values, minutes=60, curve="A01"):
    points = "".join(
        f"<Point><position>{at + 1}</position><quantity>{mw}</quantity></Point>"
        for at, mw in enumerate(values)
        if curve == "A01" or at == 0 or mw != values[at - 1]
    )
    start, end = ends(day)
    return (
        '<?xml version="1.0" encoding="UTF-8"?><Schedule_MarketDocument><TimeSeries><mRID>1</mRID>'
        f"<measurement_Unit.name>MAW</measurement_Unit.name><curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval><resolution>"
        f"PT{minutes}M</resolution>{points}</Period></TimeSeries></Schedule_MarketDocument>"
    ).encode()


WRITERS = {
    "wide": wide,
    "wide-xlsx": lambda *given: wide(*given, save=workbook),
    "long": long,
    "long-xlsx": lambda *given: long(*given, save=workbook),
    "p48": p48,
    "p48-gz": lambda *given: gzip.compress(p48(*given), mtime=0),
    "a01": iec,
    "a03": lambda *given: iec(*given, curve="A03"),
}


def read(data, unit_code=None, **options):
    return read_programme(data, ReadOptions(**options), unit_code)


def refused(data, unit_code=None, **options):
    with pytest.raises(InvalidError) as caught:
        read(data, unit_code, **options)
    return caught.value


def curve(programme, minutes=60):
    step = timedelta(minutes=minutes)
    return {
        planned.period.start + n * step: planned.kw / 1000
        for planned in programme.periods
        for n in range(planned.period.length // step)
    }


def expected(day, values, minutes=60):
    start = DAYS[day][0]
    return {start + timedelta(minutes=n * minutes): v for n, v in enumerate(values) if v != ""}


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("writer", WRITERS)
def test_days_of_every_length(writer, day, minutes):
    values = [1 + n // 2 for n in range(DAYS[day][1] * 60 // minutes)]
    found = read(WRITERS[writer](day, values, minutes))
    assert curve(found, minutes) == expected(day, values, minutes)


@seeded
@given(st.sampled_from(list(WRITERS)), st.sampled_from(list(DAYS)), st.data())
def test_writing_then_reading_gives_the_same_curve(writer, day, data):
    count = DAYS[day][1]
    values = data.draw(st.lists(st.decimals(0, 900, places=3), min_size=count, max_size=count))
    assert curve(read(WRITERS[writer](day, values), decimal="comma")) == expected(day, values)


@settings(seeded, max_examples=250)
@given(st.sampled_from(list(WRITERS)), st.sampled_from(list(DAYS)), st.booleans(), st.data())
def test_damage_gives_only_the_readers_error(writer, day, inside, data):
    def damage(content):
        at = data.draw(st.integers(0, 999)) * len(content) // 1000
        patch = data.draw(
            st.binary(max_size=3) | st.text('019;<>"-.\n', max_size=4).map(str.encode)
        )
        return content[:at] + patch + content[at + data.draw(st.sampled_from([0, 1, 9, 10**6])) :]

    whole = WRITERS[writer](day, [5] * DAYS[day][1])
    with suppress(InvalidError):
        assert read(edited(whole, damage) if inside and "xlsx" in writer else damage(whole)).periods


@pytest.mark.parametrize(
    "names",
    [
        HOURS,
        range(24),
        RANGES,
        [f"Hora {hour}" for hour in HOURS],
        [f"{hour:02}:00" for hour in HOURS],
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour}-{hour + 1}" for hour in range(24)],
    ],
)
def test_headers_of_periods(names):
    rows = [["Día", "Unidad", *names, "Total"], [COMMON, "MWh", *HOURS, 300], ["Total", "", *HOURS]]
    assert curve(read(csv(rows))) == expected(COMMON, HOURS)


@pytest.mark.parametrize(
    ("day", "names", "cells", "values"),
    [
        (SHORT, RANGES, [1, 2, "", *HOURS[3:]], [1, 2, *HOURS[3:]]),
        (SHORT, HOURS, [1, 2, "", *HOURS[3:]], [1, 2, *HOURS[3:]]),
        (SHORT, HOURS, [*HOURS[:23], 0], HOURS[:23]),
        (LONG, [*RANGES[:3], *RANGES[2:]], [*HOURS, 25], [*HOURS, 25]),
        (LONG, [*RANGES, "02:00-03:00 bis"], [*HOURS, 25], [1, 2, 3, 25, *HOURS[3:]]),
        (COMMON, [*RANGES[:3], *RANGES[2:]], [1, 2, 3, "", *HOURS[3:]], HOURS),
        (COMMON, HOURS, [1, "", *HOURS[2:]], [1, "", *HOURS[2:]]),
    ],
)
def test_holes_and_extra_columns(day, names, cells, values):
    assert curve(read(csv([["Fecha", *names], [day, *cells]]), unit="MW")) == expected(day, values)


@pytest.mark.parametrize("names", [HOURS, RANGES, [*HOURS, 25]])
def test_a_long_day_with_24_values(names):
    data = csv([["Fecha (MW)", *names], [LONG, *HOURS]])
    assert refused(data).facts == {"option": "repeated_hour"}
    assert curve(read(data, repeated_hour="skip")) == expected(LONG, [1, 2, "", "", *HOURS[3:]])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (wide(SHORT, HOURS), "Line 3: The day has 23 hours"),
        (wide(SHORT, [1, 2, 0, *HOURS[3:23], 0]), "either of two zeros"),
        (wide(COMMON, [*HOURS, 25]), "Line 3: The day has 24 hours"),
        (wide(COMMON, [1, "x"]), "Line 3: Under 'H02'"),
        (wide(COMMON, ["1,234"]), "Line 3: '1,234' could be"),
        (wide(COMMON, HOURS).replace(b"H07", b"H06"), "each period of a day once"),
        (wide(COMMON, HOURS).replace(b"(MW)", b"de 5 MW"), "gives no unit"),
        (p48(COMMON, [*HOURS, 25]), "Line 26: The position '25'"),
        (p48(COMMON, HOURS).replace(b'Pos v="2"', b'Pos v="1"'), "given twice"),
        (p48(COMMON, HOURS).replace(b'Ctd v="2"', b'Ctd v="2,000"'), "Line 3: At position 2"),
        (p48(COMMON, HOURS, units=[("UPEntrada", "GEN")]), "only sells"),
        (p48(COMMON, HOURS)[:-9], "cut short"),
        (b'<!DOCTYPE P48 [<!ENTITY a "b">]>' + p48(COMMON, HOURS), "entities"),
        (iec(COMMON, HOURS, curve="A02"), "neither A01 nor A03"),
        (iec(COMMON, HOURS).replace(b"MAW", b"MAR"), "The unit 'MAR'"),
        (iec(COMMON, HOURS).replace(b"Schedule_", b"Publication_"), "whose root is"),
        (zipped({"a": p48(COMMON, HOURS), "b": p48(COMMON, HOURS)}), "'a' and 'b' both cover"),
        (zipped({"a.csv": wide(SHORT, HOURS)}), "In 'a.csv'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, message):
    assert message in refused(data).detail


def test_hours_saved_as_decimals():
    data = b"Fecha,Hora,MW\n2027-01-13,1.0,7.0\n2027-01-13,2.0,8.0"
    assert curve(read(data)) == expected(COMMON, [7, 8])


def test_positions_left_out_of_a01_are_not_filled():
    found = read(iec(COMMON, [7, 8]))
    assert curve(found) == expected(COMMON, [7, 8])
    assert "22 of the 24" in str(found.warnings[0])


def test_the_unit_is_never_guessed():
    data = p48(COMMON, [5], units=[("UPSalida", "AAA01"), ("UPSalida", "BBB01")])
    for unit_code in (None, "other"):
        error = refused(data, unit_code)
        assert (error.code, error.facts) == ("several_series", {"option": "series"})
    assert read(data, "bbb01").periods[0].kw == 6000
    assert read(data, "bbb01", series="AAA01").periods[0].kw == 5000
    assert refused(p48(COMMON, [5]), series="BBB01").code == "unknown_series"
    assert "is for 'DEMOC01'" in str(read(p48(COMMON, [5]), "other").warnings[0])


def test_an_archive_of_days():
    data = zipped({"b.xml": p48(SHORT, HOURS[:23]), "a.xlsx": wide(COMMON, HOURS, save=workbook)})
    assert curve(read(data)) == expected(COMMON, HOURS) | expected(SHORT, HOURS[:23])


def test_a_programme_has_its_own_options():
    options = PairOptions(timezone="UTC", unit="Wh", programme=["sheet=a=b", "date-order=mdy"])
    assert options.for_programme() == ReadOptions(timezone="UTC", sheet="a=b", date_order="mdy")
    with pytest.raises(InvalidError, match="name=value"):
        PairOptions(programme=["units=MW"]).for_programme()


def test_sites_are_read_as_a_workbook_shows_them():
    rows = [["code", "contracted_kw", "loss_percent"], [7, 1.255, 0.067]]
    found = read_sites(workbook(rows, formats={"A2": "000", "C2": "0.0%"}), ReadOptions())
    site = {"code": "007", "contracted_kw": Decimal("1.255"), "loss_percent": Decimal("6.7")}
    assert (found.rows, found.how["sheet"]) == ([(2, site)], "Hoja1")
