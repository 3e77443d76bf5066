"""The four tests that an interruption must pass to be used for its price. PO 15.2, 5.1."""

from dataclasses import dataclass
from decimal import Decimal

from gateway.core.errors import InvalidError
from gateway.core.periods import Period, clock_hours, moment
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
    hour = clock_hours(moment(window.start))
    if not hour.covers(window):
        raise InvalidError("crosses_hour.economic_use", window=window)
    return hour


def check_balancing(balancing: Balancing) -> None:
    if (need_mwh := balancing.upward_need_mwh) <= UPWARD_NEED_MWH:
        raise InvalidError(
            "not_economic.upward_need",
            least=UPWARD_NEED_MWH,
            need=need_mwh,
            facts={"limit": "upward_need"},
        )
    if (need_mwh := balancing.tertiary_need_mwh) <= TERTIARY_NEED_MWH:
        raise InvalidError(
            "not_economic.tertiary_need",
            least=TERTIARY_NEED_MWH,
            need=need_mwh,
            facts={"limit": "tertiary_need"},
        )
    most_eur = balancing.cost_without_eur * (100 - SAVING_PERCENT) / 100
    if balancing.cost_with_eur > most_eur or not balancing.cost_without_eur:
        raise InvalidError(
            "not_economic.saving",
            percent=SAVING_PERCENT,
            most=most_eur,
            cost=balancing.cost_with_eur,
            facts={"limit": "saving"},
        )


def check_power(added_kw: Decimal, already_kw: Decimal) -> None:
    """Refuse a power outside the hour's limits. Other economic orders take `already_kw` of it."""
    if not LEAST_KW <= added_kw + already_kw <= MOST_KW:
        left_kw = MOST_KW - already_kw
        raise InvalidError(
            "not_economic.power",
            least=kw(LEAST_KW),
            most=kw(MOST_KW),
            total=kw(added_kw + already_kw),
            left=kw(left_kw),
            facts={"limit": "power", "left_kw": float(left_kw)},
        )
