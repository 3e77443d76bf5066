"""Files as the field sends them are read right, or refused with their cause."""

import json
from datetime import date, timedelta
from decimal import Decimal

import pytest

from adapters.files.meters.meter import read_meter, write_meter
from adapters.files.prices import read_prices
from adapters.files.programme import read_programme
from adapters.files.sites import read_sites
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from tests.support.files import field_files as files
from tests.support.files.downloads import FORMATS, ONE, TWO, datadis_json, whole_day, write
from tests.support.files.field_files import (
    HOURS,
    READ,
    REFUSED,
    by_hour,
    lines,
    p1d,
    plain,
    quarters,
)
from tests.support.in_process import relevo


def read(data, generating=frozenset(), **options):
    return read_meter(data, ReadOptions(**options), generating=generating)


def energies(meter):
    return {cups: [reading.kwh for reading in curve] for cups, curve in meter.curves.items()}


@pytest.mark.parametrize("case", READ)
def test_relevo_read_gives_the_right_curve(case, tmp_path):
    content, options, expected = READ[case]
    (path := tmp_path / "file").write_bytes(content)
    result = relevo("read", path, "--json", *(f"--{name}={x}" for name, x in options.items()))
    assert result.code == 0, result.err
    said = json.loads(result.out)
    assert (said["intervals"], said["estimated_intervals"], said["total_kwh"]) == expected
    assert (said["start"], said["bad_rows"]) == ("2027-01-12T00:00:00+01:00", [])


@pytest.mark.parametrize("case", REFUSED)
def test_relevo_read_names_the_cause(case, tmp_path):
    content, _, words = REFUSED[case]
    (path := tmp_path / "file").write_bytes(content)
    result = relevo("read", path)
    assert (result.code, result.out) == (2, "")
    assert words in result.err


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("A5D_0031_0762_20270201", files.f5d("300;;;;;;;;F1;"), "A5D"),
        ("B5D_0031_0762_20270201", files.f5d("0;300;;;;;;;F1"), "B5D"),
        ("renamed", files.f5d("300;;;;;;;;F1;"), "A5D or B5D"),
        ("F3_0031_20270201", files.f5d("300;0;1;1;"), "F3"),
        ("MHCIL_H2_0031_A1_20270201", lines(f"{ONE}1F001;2027;01;12;01;0;9;0;0;R;"), "MHCIL"),
    ],
)
def test_simel_s_other_files_are_left_out_with_one_warning(name, content, kind):
    meter = read(files.zipped(F5D_0031_0762_20270201=files.FIRST_F5D, **{name: content}))
    (warning,) = map(str, meter.warnings)
    assert f"SIMEL's {kind}," in warning
    assert (meter.bad_rows, sum(energies(meter)[ONE])) == ([], 24)


def test_a_table_may_be_named_like_one_of_simel_s_other_files():
    assert energies(read(quarters([5, 6]), filename="medidas_2027.csv")) == {None: [5, 6]}


@pytest.mark.parametrize(
    ("method", "firm", "estimated"), [(1, 1, False), (3, 1, False), (3, 0, True), (2, 1, True)]
)
def test_an_f5d_row_is_real_if_measured_or_adjusted_and_firm(method, firm, estimated):
    curve = read(files.f5d(f"1000;;;;;;{method};{firm};F1;")).single()
    assert {reading.estimated for reading in curve} == {estimated}


def test_a_p5d_row_cut_short_is_not_a_smaller_reading():
    meter = read(files.f5d("1000;0;", (1, 2, 3)).removesuffix(b"00;0;\n"))
    assert (energies(meter)[ONE], len(meter.bad_rows)) == ([1, 1], 1)


def test_a_quality_word_is_found_far_down_and_beside_another_column():
    rows = ["5;R;"] * 300 + ["5;R;Lectura estimada", "5;;"]
    curve = read(quarters(rows, "Fecha;kWh;Calidad;Observaciones")).single()
    assert [reading.estimated for reading in curve[-3:]] == [False, True, True]


def test_other_columns_of_words_are_not_quality():
    curve = read(quarters(["5;Weekday;P1;A"] * 4, "Fecha;kWh;WeekStatus;Tarifa;Turno")).single()
    assert [reading.estimated for reading in curve] == [False] * 4


def test_values_headed_as_estimates_are_estimates():
    assert read(quarters([5, 5], "Fecha;Consumo estimado (kWh)")).single()[0].estimated


@pytest.mark.parametrize(
    "content",
    [
        f"Suministro: {TWO}0F\n".encode() + quarters([5, 5]),
        quarters([f"5;{TWO}"] * 2, "Fecha;kWh;Id"),
    ],
)
def test_a_cups_is_found_in_a_title_or_under_any_header(content):
    assert list(read(content).curves) == [TWO]


def test_one_mistyped_cups_does_not_refuse_the_other_rows():
    content = by_hour("CUPS;Fecha;Hora;kWh", "5")
    meter = read(content.replace(f"{ONE};12/01/2027;7;".encode(), b"ES99;12/01/2027;7;"))
    assert (energies(meter), [fault.line for fault in meter.bad_rows]) == ({ONE: [5] * 23}, [8])


def test_a_counter_s_glitch_or_gap_invents_nothing():
    meter = read(quarters([900, 1000, 1100, 0, 1300, 1450, "", 1700, 1800]), cumulative="true")
    found = [(r.period.start.minute, r.period.length.seconds // 60, r.kwh) for r in meter.single()]
    assert found == [(0, 15, 100), (0, 15, 150), (15, 30, 250), (45, 15, 100)]
    assert [fault.line for fault in meter.bad_rows] == [5]


def test_a_counter_beside_both_ends_is_read_at_the_end():
    (reading,) = read(plain([9_000_000_000, 9_000_000_100]), cumulative="true").single()
    assert (reading.period.start.minute, reading.kwh) == (15, 100)


@pytest.mark.parametrize(
    "values",
    [
        range(0, 9600, 100),
        [*range(50_000, 58_000, 100), 0, 100],
        [7000] * 80 + [*range(7000, 7070, 10)],
    ],
)
def test_counters_from_zero_reset_or_mostly_still_are_refused(values):
    with pytest.raises(InvalidError, match="only rises"):
        read(quarters(values))
    assert energies(read(quarters(values), cumulative="false"))[None] == list(values)


@pytest.mark.parametrize("values", [[700] * 96, [700, 710, 720, 730], range(100, 1300, 100)])
def test_a_steady_load_and_a_start_up_are_no_counters(values):
    assert energies(read(quarters(values)))[None] == list(values)


def test_one_rising_load_among_many_does_not_refuse_their_file():
    steps = {ONE: 2, TWO: 0, "ES9999000000000003DV": 0}
    rows = [f"{cups};12/01/2027;{n};{900 + n * steps[cups]}" for cups in steps for n in HOURS]
    assert len(read(lines("CUPS;Fecha;Hora;kWh", *rows)).curves) == 3


@pytest.mark.parametrize(
    ("content", "kwh"),
    [
        (p1d(), 900),
        (files.f5d("1000;7000;;;;;1;1;F1;"), 7),
        (files.f5d("1000;7000;"), 7),
        (write("CCH-CONS (e-distribución)", {ONE: whole_day(date(2027, 1, 12))}), 7.5),
        (write("i-DE", {ONE: whole_day(date(2027, 1, 12))}), Decimal("0.007")),
        (
            by_hour(
                "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh;energiaGenerada_kWh",
                "1;Real;7;9",
            ),
            7,
        ),
        (datadis_json([("2027/01/12", "01:00", 1)]).replace(b"null", b"7"), 7),
        (quarters(["1;7"] * 2, "Fecha;Consumo (kWh);Generación (kWh)"), 7),
        (plain([7, 7]), 7),
    ],
)
def test_the_export_is_read_on_request(content, kwh):
    meter = read(content, flow="export")
    assert ({reading.kwh for reading in meter.single()}, meter.how["flow"]) == ({kwh}, "export")


def test_an_export_has_its_own_quality_and_is_never_taken_from_the_import():
    with pytest.raises(InvalidError, match="marked invalid"):
        read(p1d(exported="900.000;128"), flow="export")
    with pytest.raises(InvalidError, match="energy exported"):
        read(write(FORMATS[0], {ONE: whole_day(date(2027, 1, 12))}), flow="export")


def test_a_bulk_file_gives_each_cups_its_own_flow():
    assert energies(read(p1d(ONE, [18]) + p1d(TWO, [18]), {TWO})) == {ONE: [2], TWO: [900]}
    both = dict.fromkeys((ONE, TWO), whole_day(date(2027, 1, 12))[:1])
    assert energies(read(write(FORMATS[1], both), {TWO})) == {ONE: [1.125], TWO: [7.5]}
    meter = read(write(FORMATS[0], both), {TWO})
    assert energies(meter) == {ONE: [1.125]}
    assert TWO in str(meter.bad_rows[0].detail)


def test_a_bad_cell_in_a_day_s_row_loses_only_its_period():
    header = f"CUPS;Fecha;{';'.join(f'H{n} (kWh)' for n in HOURS)};Estado"
    meter = read(lines(header, f"{ONE};12/01/2027;5;6OO" + ";5" * 22 + ";E"))
    assert [reading.estimated for reading in meter.curves[ONE]] == [True] * 23
    assert ["H2" in str(fault.detail) for fault in meter.bad_rows] == [True]
    assert [end - start for start, end in meter.disowned[ONE]] == [3600]


def test_five_minute_records_in_kw_and_a_named_column_are_no_programme():
    records = lines("start,end,kw", "2027-01-12T18:00+01:00,2027-01-12T18:05+01:00,1200")
    assert energies(read(records)) == {None: [100]}
    assert energies(read(plain([400], "start,end,kw"), column="kw")) == {None: [100]}


def test_the_plain_file_that_relevo_writes_reads_back():
    curve = read(plain(["1.125", "990"]), decimal="point").single()
    assert read(write_meter(curve).encode()).single() == curve


def test_thousands_in_a_comma_separated_sites_file_are_refused():
    with pytest.raises(InvalidError, match="decimal option"):
        read_sites(
            lines("code,unit,cups,tariff,contracted_kw", f"S,U,{ONE},6.1TD,6.000"), ReadOptions()
        )


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("12/01/2027", HOURS),
        ("28/03/2027", range(1, 24)),
        ("28/03/2027", [1, 2, *range(4, 25)]),
        ("31/10/2027", range(1, 26)),
    ],
)
def test_a_programme_in_a_column_of_h1q1(day, hours):
    rows = [f"{day};H{hour}Q{n};{hour},{n}" for hour in hours for n in (1, 2, 3, 4)]
    periods = read_programme(lines("Fecha;Periodo;MW", *rows), ReadOptions()).periods
    assert [p.kw for p in periods] == [
        1000 * hour + 100 * n for hour in hours for n in (1, 2, 3, 4)
    ]
    assert periods[-1].period.end - periods[0].period.start == timedelta(hours=len(hours))


@pytest.mark.parametrize(
    "content",
    [
        files.OMIE,
        files.OMIE.decode().encode("windows-1252"),
        lines(
            "Fecha;Periodo;Precio",
            *(f"12/01/2027;{q};{100 + n // 4} €" for n, q in enumerate(files.QUARTER_NAMES)),
        ),
        lines("MARGINALPDBC;", *(f"2027;01;12;{n + 1};90;{100 + n // 4};" for n in range(96)), "*"),
    ],
)
def test_spain_s_prices_by_hour(content):
    periods = read_prices(content, ReadOptions()).periods
    assert [price for _, price in periods] == list(range(100, 124))
    assert periods[0][0].start.isoformat() == "2027-01-11T23:00:00+00:00"
