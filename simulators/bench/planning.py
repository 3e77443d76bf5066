"""Planning four shifts over many units."""

import time

from gateway.core.periods import HOUR, Period
from simulators.bench import rig
from simulators.bench.estate import EVENING, FIRM_KW, Estate
from simulators.bench.results import BenchOptions, BenchResult, timed
from simulators.client import Json, span

_SHIFTS = 4


async def planning(options: BenchOptions) -> BenchResult:
    """Time an activation whose shifts each need a quarter of the units, so all are ordered."""
    units = options.units
    call = span(Period(EVENING, EVENING + _SHIFTS * HOUR)) | {
        "need_kw": units // _SHIFTS * FIRM_KW,
        "shift_minutes": 60,
    }
    rows = []
    figures: Json = {"units": units}
    async with rig.started() as relevo:
        estate = await Estate(relevo.api, units, units).register()
        await estate.send_programmes(units)
        options.say(f"{units:,} units have programmes")
        for step, dry_run in (("preview", True), ("issue", False)):
            since = time.monotonic()
            activation = await relevo.api.call("POST", "/activations", call | {"dry_run": dry_run})
            seconds = time.monotonic() - since
            shifts, orders = len(activation["shifts"]), len(activation["orders"])
            figures[step] = {"seconds": seconds, "shifts": shifts, "orders": orders}
            rows.append(timed(f"Planning {shifts} shifts over {units:,} units: {step}", seconds, 1))
    return BenchResult(rows, figures)
