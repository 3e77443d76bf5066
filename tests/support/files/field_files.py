"""Files as the field sends them, for one CUPS on 12 January 2027, with what each should give."""

import io
import json
import zipfile
from datetime import datetime, timedelta

from openpyxl import Workbook

from tests.support.files.downloads import ONE, datadis_json

MIDNIGHT = datetime.fromisoformat("2027-01-12")
HOURS = range(1, 25)


def lines(*rows):
    return "\n".join([*rows, ""]).encode()


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.0", content)
    return data.getvalue()


def workbook(*rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def at(minutes, form="%Y/%m/%d %H:%M"):
    return format(MIDNIGHT + timedelta(minutes=minutes), form)


def f5d(cells, hours=HOURS):
    return lines(*(f"{ONE}0F;{at(60 * hour)};0;{cells}" for hour in hours))


def p1d(cups=ONE, hours=(18, 19, 20), exported="900.000;0"):
    """It draws 2 kWh an hour, and delivers 900."""
    rest = "0;0;0;0;0;0;0;0;0;128;0;128;1;1"
    return lines(*(f"{cups}1P;11;{at(60 * h)}:00;0;2.000;0;{exported};{rest}" for h in hours))


def by_hour(header, cells):
    """`cells` has {n} for the hour, so that `{n},5` adds up to 312."""
    return lines(header, *(f"{ONE};12/01/2027;{n};{cells.format(n=n)}" for n in HOURS))


def quarters(values, header="Fecha;Energía activa (kWh)"):
    times = (at(15 * n, "%d/%m/%Y %H:%M") for n in range(len(values)))
    return lines(header, *(f"{time};{value}" for time, value in zip(times, values, strict=True)))


def plain(values, header="start,end,kwh"):
    edges = [at(15 * n, "%Y-%m-%dT%H:%M+01:00") for n in range(len(values) + 1)]
    return lines(header, *(f"{edges[n]},{edges[n + 1]},{x}" for n, x in enumerate(values)))


QUARTER_NAMES = [f"H{hour}Q{quarter}" for hour in HOURS for quarter in (1, 2, 3, 4)]
COUNTER = quarters(range(120_000, 129_600, 100))
FIRST_F5D = f5d("1000;;;;;;1;1;F1;")
H1Q1 = lines("Fecha;Periodo;Potencia (MW);", *(f"12/01/2027;{q};4,0;" for q in QUARTER_NAMES))
LATE_LABELS = [("2027/01/12", f"{n // 4 + 1:02}:{n % 4 * 15:02}", n + 1) for n in range(96)]
OMIE = lines(
    "OMIE - Mercado de electricidad;Fecha Emisión :11/01/2027 - 13:00;;12/01/2027;Precio del "
    "mercado diario (EUR/MWh);;;;\n",
    f";{';'.join(QUARTER_NAMES)};",
    "Precio marginal en el sistema español (EUR/MWh);"
    + "".join(f"   {100 + n // 4},00;" for n in range(96)),
    "Precio marginal en el sistema portugués (EUR/MWh);" + "    90,00;" * 96,
)
_ERROR = {"distributorName": "EDISTRIBUCION", "errorDescription": "Error interno distribuidora"}

# The file, its options, and its readings, those estimated and their kWh. All start at midnight.
READ = {
    "quality headed Estado": (
        by_hour("CUPS;Fecha;Hora;AE_kWh;AS_kWh;Estado", "1360,25;0,00;E"),
        {},
        (24, 24, 32_646),
    ),
    "quality under any header": (
        by_hour("CUPS;Fecha;Hora;kWh;X", "10;Estimada"),
        {},
        (24, 24, 240),
    ),
    "rectified": (
        zipped(F5D_0031_0762_20270201=FIRST_F5D, RF5D_0031_0762_20270220=f5d("2000;;;;;;3;1;F2;")),
        {},
        (24, 0, 48),
    ),
    "rectified on the same day by an estimate": (
        zipped(RF5D_0031_0762_20270201=f5d("2000;;;;;;2;0;F2;"), F5D_0031_0762_20270201=FIRST_F5D),
        {},
        (24, 24, 48),
    ),
    "beside an A5D": (
        zipped(F5D_0031_0762_20270201=FIRST_F5D, A5D_0031_0762_20270201=f5d("300;;;;;;;;F1;")),
        {},
        (24, 0, 24),
    ),
    "F5D with no invoice or last semicolon": (f5d("1000;;;;;;1;1"), {}, (24, 0, 24)),
    "P5D with no export or last semicolon": (f5d("1000"), {}, (24, 0, 24)),
    "Datadis from 01:00 to 24:45": (datadis_json(LATE_LABELS), {}, (96, 0, 4656)),
    "SIMEL by starts": (f5d("1000;0;", range(24)), {"label": "start"}, (24, 0, 24)),
    "counter": (COUNTER, {"cumulative": "true"}, (95, 0, 9500)),
    "Catalan": (
        by_hour(
            "CUPS;Data;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;LECTURA REAL/ESTIMADA", "{n},500;0;;R"
        ),
        {},
        (24, 0, 312),
    ),
    "UFD": (by_hour("CUPS;Fecha;Hora;Consumo;Metodo_obtencion", "{n},500;R"), {}, (24, 0, 312)),
    "a row for each day": (
        workbook(
            ["Consumo (kWh)"],
            ["Fecha", *(f"H{n:02}" for n in HOURS)],
            *([day, *(n + 0.5 for n in HOURS)] for day in ("12/01/2027", "13/01/2027")),
        ),
        {},
        (48, 0, 624),
    ),
    "H1Q1": (H1Q1, {}, (96, 0, 96_000)),
    "a column of quarters": (
        lines("Fecha;Hora;Cuarto;kWh", *(f"12/01/2027;{q[1:-2]};{q[-1]};5" for q in QUARTER_NAMES)),
        {},
        (96, 0, 480),
    ),
    "each row one quoted cell": (
        lines(*(f'"{row}"' for row in quarters(["1,5", "2,5"]).decode().splitlines())),
        {},
        (2, 0, 4),
    ),
    "thousands": (plain(["1.200", "1.190", "990", "1.210"]), {"decimal": "comma"}, (4, 0, 4590)),
    "decimals beside like whole numbers": (plain([775, 774.999]), {}, (2, 0, 1549.999)),
    "three decimals throughout": (plain(["1.200", "1.190"]), {}, (2, 0, 2.39)),
}

# The file, the code of its refusal, and words that the message must have.
REFUSED = {
    "counter": (COUNTER, "cumulative_values", "only rises"),
    "unknown quality words": (
        by_hour("CUPS;Fecha;Hora;kWh;Estado", "10;Dudosa"),
        "no_readings",
        "'Dudosa' is neither real nor estimated",
    ),
    "thousands in whole Wh": (f5d("1.000;;;;;;1;1;F1;"), "no_readings", "whole Wh"),
    "SIMEL saved with tabs": (FIRST_F5D.replace(b";", b"\t"), "no_header", "look like SIMEL's"),
    "SIMEL under a title": (b"Curva\n" + p1d(), "no_header", "look like SIMEL's"),
    "an A5D alone": (f5d("300;;;;;;;;F1;"), "other_layout", "A5D"),
    "SIMEL by starts": (f5d("1000;0;", range(24)), "ambiguous_label", "label option"),
    "i-DE by starts": (
        lines(
            "CUPS;FECHA-HORA;INV / VER;CONSUMO Wh", *(f"{ONE};{at(60 * n)};0;5" for n in range(24))
        ),
        "ambiguous_label",
        "label option",
    ),
    "part of a Datadis day from 01:00": (
        datadis_json(LATE_LABELS[:40]),
        "ambiguous_label",
        "label",
    ),
    "a table from 01:00 to 24:45": (
        lines("Fecha;Hora;kWh", *(f"{day};{time};5" for day, time, _ in LATE_LABELS)),
        "ambiguous_label",
        "label option",
    ),
    "Datadis's error": (
        json.dumps({"timeCurve": [], "distributorError": [_ERROR]}).encode(),
        "distributor_error",
        "Error interno distribuidora",
    ),
    "an empty answer": (b'{"timeCurve": [], "distributorError": []}', "no_readings", "no readings"),
    "an empty list": (b"[]\n", "no_readings", "no readings"),
    "monthly totals": (
        workbook(
            ["Código universal de punto de suministro", "Fecha", "Consumo (kWh)", "P1 (kWh)"],
            *([ONE, f"0{month}/2027", "600,00", "100,00"] for month in (1, 2, 3)),
        ),
        "monthly_totals",
        "load curve",
    ),
    "months as dates": (
        lines("Mes;kWh", *(f"2027-0{month}-01;600" for month in (1, 2, 3))),
        "monthly_totals",
        "monthly totals",
    ),
    "the consumption export": (
        plain(["700,real,interval"] * 4, "start,end,kwh,quality,source"),
        "wrong_kind",
        "'source'",
    ),
    "a plain programme": (plain([5000] * 4, "start,end,kw"), "wrong_kind", "programme"),
    "a programme by days": (
        lines("Programa (MW)", f"Fecha;{';'.join(map(str, HOURS))}", "12/01/2027" + ";4,8" * 24),
        "wrong_kind",
        "programme",
    ),
    "prices": (OMIE, "wrong_kind", "prices"),
    "thousands": (plain(["1.200", "1.190", "990", "1.210"]), "ambiguous_decimal", "decimal option"),
    "thousands throughout": (
        lines("Fecha,kWh", "12/01/2027 00:00,1.200", "12/01/2027 00:15,1.190"),
        "ambiguous_decimal",
        "decimal option",
    ),
    "AM and PM": (
        lines("start,kwh", "01/12/2027 6:00 PM,5", "01/12/2027 6:15 PM,5"),
        "ambiguous_dates",
        "date_order",
    ),
    "one date mistyped": (
        lines(
            "start,kwh", *(f"{day}/2027 18:00,5" for day in ("01/02", "02/02", "03/02", "04/22"))
        ),
        "ambiguous_dates",
        "'04/22/2027'",
    ),
    "GMT+1": (quarters([5, 5], "Fecha (GMT+1);kWh"), "ambiguous_timezone", "timezone option"),
    "UTC in a title": (
        b"Horas en UTC\n" + quarters([5, 5]),
        "ambiguous_timezone",
        "timezone option",
    ),
}
