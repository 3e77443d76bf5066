"""The four tests that an interruption must pass to be used for its price. PO 15.2, 5.1."""

from dataclasses import dataclass
from decimal import Decimal

from gateway.core.errors import InvalidError
from gateway.core.periods import HOUR, Period, floor
from gateway.registry.rules.records import kw

LEAST_KW = Decimal(200_000)
MOST_KW = Decimal(500_000)
UPWARD_NEED_MWH = Decimal(3_000)
TERTIARY_NEED_MWH = Decimal(500)
SAVING_PERCENT = Decimal(10)


@dataclass(frozen=True, slots=True)
class Balancing:
    """The system's upward energy in one hour, as its operator forecasts it."""

    upward_need_mwh: Decimal
    tertiary_need_mwh: Decimal
    cost_without_eur: Decimal
    cost_with_eur: Decimal  # including what the interruption itself is paid


def hour_of(window: Period) -> Period:
    hour = Period(floor(window.start, HOUR), floor(window.start, HOUR) + HOUR)
    if not hour.covers(window):
        raise InvalidError(
            "crosses_hour",
            f"Economic use is tested hour by hour, and {window} is not within one hour of the "
            f"clock. Issue an activation for each hour.",
        )
    return hour


def check_balancing(balancing: Balancing) -> None:
    b = balancing
    if b.upward_need_mwh <= UPWARD_NEED_MWH:
        raise _refusal(
            "upward_need",
            f"an upward need above {UPWARD_NEED_MWH:,} MWh, and it is {b.upward_need_mwh:,}",
        )
    if b.tertiary_need_mwh <= TERTIARY_NEED_MWH:
        raise _refusal(
            "tertiary_need",
            f"a tertiary need above {TERTIARY_NEED_MWH:,} MWh, and it is {b.tertiary_need_mwh:,}",
        )
    most_eur = b.cost_without_eur * (100 - SAVING_PERCENT) / 100
    if b.cost_with_eur > most_eur or not b.cost_without_eur:
        raise _refusal(
            "saving",
            f"a saving of at least {SAVING_PERCENT}%, which is a cost of {most_eur:,.2f} EUR or "
            f"less, and it would be {b.cost_with_eur:,.2f}",
        )


def check_power(added_kw: Decimal, already_kw: Decimal) -> None:
    """`already_kw` is what other economic orders take in the same hour."""
    if not LEAST_KW <= added_kw + already_kw <= MOST_KW:
        left_kw = MOST_KW - already_kw
        raise _refusal(
            "power",
            f"{kw(LEAST_KW)} to {kw(MOST_KW)} in the hour, and this makes "
            f"{kw(added_kw + already_kw)}. The hour has {kw(left_kw)} left",
            left_kw=float(left_kw),
        )


def _refusal(test: str, need: str, **facts: float) -> InvalidError:
    return InvalidError(
        "not_economic", f"Economic use needs {need}.", faults=(), limit=test, **facts
    )
