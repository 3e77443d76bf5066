"""Where a running interruption is heading. It is a guide: only the verification gives a verdict."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from gateway.core.periods import Period
from gateway.interruptibility.ordering.rules.executions import interrupt_duty, record_periods
from gateway.interruptibility.verification.rules.judge import Record, Result
from gateway.interruptibility.verification.rules.records import hours_of, to_kw
from gateway.orders.rules.live import Live
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Draw, Group, Outlook, Progress, Quarter
from gateway.orders.rules.verification import ZERO


def draw(period: Period, groups: Sequence[Group]) -> Draw:
    """Return what a contract's one site drew at its meter."""
    kw = groups[0].kw[0] if groups else None
    return Draw(period.start, period.end, None if kw is None else Decimal(str(kw)), int(kw is None))


def live(order: Order, shed_from_kw: Decimal, now: Draw) -> Live:
    """Return what is being shed, as the verdict will count it."""
    pmax_kw = interrupt_duty(order).pmax_kw
    if now.known_kw is None:
        return Live(None, order.reduce_kw, now.start, limit_kw=pmax_kw)
    shed_kw = round(max(ZERO, shed_from_kw - now.known_kw), 3)
    return Live(shed_kw, ZERO, now.start, now.known_kw, pmax_kw)


def assess(served: Period, so_far: Result, samples: Sequence[Draw]) -> Progress:
    """Project an order. `so_far` judges the ended periods; the rest take the latest power."""
    pmax_kw = so_far.pmax_kw
    ended = {record.period: _draw(record) for record in so_far.records}
    periods = record_periods(served)
    rows = [Quarter(p.start, p.end, None, pmax_kw, ended.get(p)) for p in periods]
    if not ended and not samples:
        return Progress(Outlook.NOT_STARTED, ZERO, quarters=rows)

    latest_kw = [*ended.values(), *samples][-1].known_kw
    to_come = [period for period in periods if period not in ended]
    spent = [kwh for record in so_far.records if (kwh := record.excess_kwh) is not None]
    coming = [_excess_kwh(period, samples, latest_kw, pmax_kw) for period in to_come]
    outputs = [output.is_met for output in so_far.generation]
    complete = (
        not so_far.unknown_periods
        and None not in outputs
        and (latest_kw is not None or not to_come)
    )
    if so_far.exceeded_periods:
        outlook = Outlook.LIMIT_EXCEEDED
    elif any(coming):
        outlook = Outlook.HEADING_FOR_FAILURE
    elif False in outputs:
        outlook = Outlook.GENERATION_SHORT
    else:
        outlook = Outlook.ON_TRACK if complete else Outlook.UNKNOWN
    projected_kwh = sum([*spent, *coming], Fraction())
    return Progress(
        outlook,
        ZERO,
        to_kw(sum(spent, Fraction())) if spent or not ended else None,
        to_kw(projected_kwh) if complete or projected_kwh else None,
        complete,
        rows,
        samples,
    )


def _draw(record: Record) -> Draw:
    power = record.power
    return Draw(record.period.start, record.period.end, power.kw if power else None, int(not power))


def _excess_kwh(
    period: Period, samples: Sequence[Draw], latest_kw: Decimal | None, pmax_kw: Decimal
) -> Fraction:
    """Project a period's excess. With no latest power, count only what is sure to be drawn."""
    assumed_kw = Fraction(latest_kw or 0)
    kwh = (assumed_kw - Fraction(pmax_kw)) * hours_of(period)
    for sample in samples:
        if sample.known_kw is not None and sample.start in period:
            hours = hours_of(Period(sample.start, sample.end))
            kwh += (Fraction(sample.known_kw) - assumed_kw) * hours
    return max(Fraction(), kwh)
