"""Made-up customer downloads, written apart from the code that reads them."""

import json
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from gateway.core.periods import Period
from gateway.metering.rules.meter_readings import MeterReading

MADRID = ZoneInfo("Europe/Madrid")
ONE, TWO = "ES9999000000000001DS", "ES9999000000000002DQ"
HEADERS = {
    "CCH-CONS": "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion",
    "CCH-CONS (e-distribución)": "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
    "Datadis CSV": "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh",
    "i-DE": "CUPS;FECHA-HORA;INV / VER;CONSUMO Wh;GENERACION Wh;",
}
FORMATS = [*HEADERS, "Datadis JSON"]


def sample(name):
    """A real file, which is kept outside the repository. Skips the test without it."""
    for folder in Path(__file__).parents:
        if (path := folder / "shared/data" / name).exists():
            return path
    return pytest.skip(f"{name} is not here")


def whole_day(day, minutes=60):
    """A day's readings, of 1.125 kWh, 2.125 kWh and so on."""
    start, end = (
        datetime.combine(day + timedelta(n), time(), MADRID).astimezone(UTC) for n in (0, 1)
    )
    step = timedelta(minutes=minutes)
    return [
        MeterReading(Period(start + n * step, start + (n + 1) * step), n + Decimal("1.125"))
        for n in range((end - start) // step)
    ]


def write(form, curves, clock="old"):
    """`clock` names a row that ends as the clocks change: by the `old` time or the `new`."""
    rows = [(cups, reading) for cups, curve in curves.items() for reading in curve]
    if form == "Datadis JSON":
        return datadis_json(
            [(*_datadis_time(r, clock), float(r.kwh), _method(r), cups) for cups, r in rows]
        )
    return "\n".join([HEADERS[form], *(_line(form, *row, clock) for row in rows), ""]).encode()


def datadis_json(rows):
    """Each row is a date, a time and kWh, and perhaps a method and a CUPS."""
    keys = ("date", "time", "consumptionKWh", "obtainMethod", "cups")
    usual = {"cups": ONE, "obtainMethod": "Real", "surplusEnergyKWh": None}
    return json.dumps([usual | dict(zip(keys, row, strict=False)) for row in rows]).encode()


def _line(form, cups, reading, clock):
    kwh = f"{reading.kwh:f}".replace(".", ",")
    if form == "i-DE":
        wall, is_summer = _end(reading, clock)
        return f"{cups};{wall:%Y/%m/%d %H:%M};{is_summer:d};{reading.kwh * 1000:.0f};7;"
    if form == "Datadis CSV":
        cells = (f"{cups}0F", *_datadis_time(reading, clock), kwh, _method(reading))
        return ";".join(f'"{cell}"' for cell in cells) + ";"
    day = reading.period.start.astimezone(MADRID).date()
    count = (reading.period.end - datetime.combine(day, time(), MADRID)) // reading.period.length
    others = "" if form == "CCH-CONS" else "7,5;0,000;"
    return f"{cups};{day:%d/%m/%Y};{count};{kwh};{others}{_method(reading)[0]}"


def _end(reading, clock):
    local = (reading.period.start if clock == "old" else reading.period.end).astimezone(MADRID)
    return reading.period.end + local.utcoffset(), bool(local.dst())


def _datadis_time(reading, clock):
    wall, _ = _end(reading, clock)
    day = reading.period.start.astimezone(MADRID)
    return f"{day:%Y/%m/%d}", f"{wall:%H:%M}".replace("00:00", "24:00")


def _method(reading):
    return "Estimada" if reading.estimated else "Real"
