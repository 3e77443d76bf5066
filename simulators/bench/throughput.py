"""The flat-out parts: live ingest against the limit, and a backlog against the usual way."""

import time
from datetime import datetime, timedelta

from simulators.bench import references, rig
from simulators.bench.estate import ORDERED, REPORTING_PERIOD, Estate
from simulators.bench.publisher import LoadPlan, PublishingSummary
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck, accounting
from simulators.bench.rig import Rig
from simulators.client import Json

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
        outcome, seconds = await relevo.ingest(plan)
        figures = await _figures(relevo, plan, outcome, seconds)
    figures |= {
        "limit_per_second": limit,
        "publishing_seconds": outcome.seconds,
        "generator_cpu_seconds": outcome.cpu_seconds,
    }
    row = share_of_limit("Live ingest", figures["per_second"], limit, 0.6)
    return BenchResult([row, accounting(plan.count, figures["stored"])], figures, len(plan.logins))


async def backlog(options: BenchOptions) -> BenchResult:
    async with rig.started() as relevo:
        plan = await _plan(relevo, options)
        usual, usual_stored = await references.usual_per_second(options.mosquitto, plan, relevo)
        options.say(f"the usual way: {usual:,.0f} messages/s")
        async with rig.load_generator(plan) as publish:
            with relevo.ingest_suspended():
                outcome = await publish(time.time())
                since = time.monotonic()
        await relevo.until_committed(plan.count)
        figures = await _figures(relevo, plan, outcome, time.monotonic() - since)
    figures |= {
        "usual_per_second": usual,
        "usual_stored": usual_stored,
        "queueing_seconds": outcome.seconds,
    }
    rate = figures["per_second"]
    figure = f"{rate / usual:.2f} times: {rate:,.0f}/s against {usual:,.0f}/s"
    row = TargetCheck(
        "Draining a backlog", "at least 4 times the usual way", figure, rate >= 4 * usual
    )
    return BenchResult([row, accounting(plan.count, figures["stored"])], figures, len(plan.logins))


async def _figures(relevo: Rig, plan: LoadPlan, outcome: PublishingSummary, seconds: float) -> Json:
    stored = await relevo.stored()
    counts = {"sites": len(plan.sites), "sent": outcome.sent, "stored": stored}
    return counts | {"per_second": stored / seconds} | await relevo.versions()


def share_of_limit(what: str, rate: float, limit: float, least: float) -> TargetCheck:
    figure = f"{rate / limit:.1%}: {rate:,.0f}/s against {limit:,.0f}/s"
    return TargetCheck(what, f"at least {least:.0%} of the limit", figure, rate >= least * limit)


async def equipped_estate(relevo: Rig, options: BenchOptions) -> Estate:
    estate = Estate(relevo.api, min(options.sites, _MOST_SITES), _UNITS)
    # The share of sites with their own connection is that of the whole fleet.
    return await estate.register(options.logins * estate.sites // options.sites)


def flat_out_plan(estate: Estate, options: BenchOptions, first: datetime) -> LoadPlan:
    """Plan all of the messages, close enough together to fit in `LIVE_SPAN`."""
    period = min(REPORTING_PERIOD, LIVE_SPAN * estate.sites / options.messages)
    return estate.plan(first, period, options.messages)


async def _plan(relevo: Rig, options: BenchOptions) -> LoadPlan:
    estate = await equipped_estate(relevo, options)
    await relevo.api.set_clock(FIRST_LIVE + LIVE_SPAN)
    return flat_out_plan(estate, options, FIRST_LIVE)
