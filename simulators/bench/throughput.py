"""The flat-out parts: live ingest against the limit, and a backlog against the usual way."""

import time
from datetime import datetime, timedelta

from simulators.bench import load, references, rig
from simulators.bench.estate import ORDERED, REPORTING_PERIOD, Estate
from simulators.bench.publisher import LoadPlan
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck, accounting
from simulators.bench.rig import Rig

_MOST_SITES = 10_000
_UNITS = 10
# The readings lie well inside a quarter-hour that is still open, so nothing is rolled up.
FIRST_LIVE = ORDERED.start + timedelta(minutes=3)
LIVE_SPAN = timedelta(minutes=9)


async def ingest(options: BenchOptions) -> BenchResult:
    async with rig.started() as relevo:
        plan = await _plan(relevo, options)
        limit = await references.limit_per_second(options.mosquitto, plan)
        options.say(f"the limit: {limit:,.0f} messages/s")
        async with load.prepared(plan) as publisher:
            since = time.monotonic()
            outcome = await publisher.run()
            await relevo.until_committed(plan.count)
            seconds = time.monotonic() - since
        stored = await relevo.stored()
        rate = stored / seconds
        figure = f"{rate / limit:.1%}: {rate:,.0f}/s against {limit:,.0f}/s"
        row = TargetCheck("Live ingest", "at least 60% of the limit", figure, rate >= 0.6 * limit)
        figures = {
            "sites": len(plan.sites),
            "sent": outcome.sent,
            "stored": stored,
            "per_second": rate,
            "limit_per_second": limit,
            "publishing_seconds": outcome.seconds,
            "generator_cpu_seconds": outcome.cpu_seconds,
        } | await relevo.versions()
    return BenchResult([row, accounting(outcome.sent, stored)], figures, len(plan.logins))


async def backlog(options: BenchOptions) -> BenchResult:
    async with rig.started() as relevo:
        plan = await _plan(relevo, options)
        usual, usual_stored = await references.usual_per_second(options.mosquitto, plan, relevo)
        options.say(f"the usual way: {usual:,.0f} messages/s")
        async with load.prepared(plan) as publisher:
            with relevo.ingest_suspended():
                outcome = await publisher.run()
                since = time.monotonic()
        await relevo.until_committed(plan.count)
        seconds = time.monotonic() - since
        stored = await relevo.stored()
        rate = stored / seconds
        figure = f"{rate / usual:.2f} times: {rate:,.0f}/s against {usual:,.0f}/s"
        row = TargetCheck(
            "Draining a backlog", "at least 4 times the usual way", figure, rate >= 4 * usual
        )
        figures = {
            "sites": len(plan.sites),
            "sent": outcome.sent,
            "stored": stored,
            "per_second": rate,
            "usual_per_second": usual,
            "usual_stored": usual_stored,
            "queueing_seconds": outcome.seconds,
        } | await relevo.versions()
    return BenchResult([row, accounting(outcome.sent, stored)], figures, len(plan.logins))


async def equipped_estate(relevo: Rig, options: BenchOptions) -> Estate:
    estate = Estate(relevo.api, min(options.sites, _MOST_SITES), _UNITS)
    await estate.register()
    # The share of sites with their own connection is that of the whole fleet.
    await estate.equip(options.logins * estate.sites // options.sites)
    return estate


def flat_out_plan(estate: Estate, options: BenchOptions, first: datetime) -> LoadPlan:
    """Plan all of the messages, close enough together to fit in `LIVE_SPAN`."""
    period = min(REPORTING_PERIOD, LIVE_SPAN * estate.sites / options.messages)
    return estate.plan(first, period, options.messages)


async def _plan(relevo: Rig, options: BenchOptions) -> LoadPlan:
    estate = await equipped_estate(relevo, options)
    await relevo.api.set_clock(FIRST_LIVE + LIVE_SPAN)
    return flat_out_plan(estate, options, FIRST_LIVE)
