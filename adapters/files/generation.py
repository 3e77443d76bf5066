"""The fiscal readings of a contract's associated generation, as mean power in whole hours."""

from dataclasses import replace
from decimal import Decimal
from itertools import groupby

from adapters.files.meters.meter import read_meter
from adapters.files.programme import read_programme
from adapters.files.programme_builder import ProgrammeFile
from adapters.tables.findings import refusal, refuse_faults
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import HOUR, Period, floor
from gateway.schedules.rules.programmes import ProgrammePeriod


def read_generation(data: bytes, options: ReadOptions, unit_code: str) -> ProgrammeFile:
    """Read any meter file for its export, or an XML schedule. It is taken whole or not at all.

    An hour that is estimated or incomplete is left out: what is stored counts as fiscal.
    """
    try:
        meter = read_meter(data, replace(options, flow="export"))
    except InvalidError as error:
        if error.code != "unreadable_file":
            raise
        return read_programme(data, options, unit_code)
    refuse_faults("bad_rows", Message("files.readings_refused"), meter.bad_rows)
    periods, left_out = [], 0
    for hour, group in groupby(meter.single(), lambda reading: floor(reading.period.start, HOUR)):
        own = list(group)
        period = Period(hour, max(hour + HOUR, own[-1].period.end))
        known = [reading for reading in own if not reading.estimated]
        if sum(r.period.length.total_seconds() for r in known) < period.length.total_seconds():
            left_out += 1
            continue
        kwh = sum((reading.kwh for reading in known), Decimal(0))
        periods.append(ProgrammePeriod(period, kwh * 3600 / int(period.length.total_seconds())))
    if not periods:
        raise refusal("no_readings.no_whole_hour")
    left = [Message("files.hours_left_out", left_out=left_out)] if left_out else []
    return ProgrammeFile(periods, meter.warnings + left, meter.how)
