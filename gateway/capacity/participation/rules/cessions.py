"""What a cession may hand over, and to whom. Orden TED/966/2026, article 21.6."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from gateway.capacity.participation.rules.holdings import awards_from, span
from gateway.capacity.participation.rules.transfers import RequestedPart
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period, madrid, madrid_year, merge
from gateway.core.working_days import madrid_day
from gateway.registry.rules.records import Award, Unit, UnitKind, kw
from gateway.registry.rules.unit_history import UnitHistory, firm_kw

# The longest delivery period that an auction can give (article 7.1.a). A thermal unit cannot be
# a new investment (11.h), so it has an existing unit's.
_MOST_YEARS = {UnitKind.DEMAND: 10, UnitKind.AGGREGATION: 10, UnitKind.THERMAL: 1}
_MOST_YEARS_IF_NEW = 15


def split_awards(
    giver: UnitHistory, start: datetime, last_year: int | None, requested: Sequence[RequestedPart]
) -> list[tuple[Award, ...]]:
    """Return each part's pieces of the awards in force at `start`, at their prices."""
    if len({giver.code, *(part.unit for part in requested)}) <= len(requested):
        raise InvalidError("repeated_unit", giver=giver.code)
    held = awards_from(giver, start)
    left = [award for award in held if start in award.period]
    end = _end(giver.code, held, start, last_year) if left else start
    by_unit: dict[str, list[Award]] = {part.unit: [] for part in requested}
    for part in sorted(requested, key=lambda part: part.price_eur_per_mw_year is None):
        price, pieces = part.price_eur_per_mw_year, by_unit[part.unit]
        for index, award in enumerate(left):
            taken_kw = min(award.firm_kw, part.firm_kw - firm_kw(pieces))
            if taken_kw and price in (None, award.price_eur_per_mw_year):
                left[index] = replace(award, firm_kw=award.firm_kw - taken_kw)
                period = Period(start, min(end, award.period.end))
                pieces.append(replace(award, firm_kw=taken_kw, period=period))
        if firm_kw(pieces) < part.firm_kw:
            raise ConflictError(
                "firm_power_not_held.at_any_price"
                if price is None
                else "firm_power_not_held.at_that_price",
                start=madrid(start),
                giver=giver.code,
                left=kw(firm_kw(pieces)),
                receiver=part.unit,
                asked=kw(part.firm_kw),
            )
    return [tuple(pieces) for pieces in by_unit.values()]


def _end(code: str, held: Sequence[Award], start: datetime, last_year: int | None) -> datetime:
    """Return when a cession ends: by default, with the last whole year before another award."""
    first_year, until = madrid_day(start).year, merge(a.period for a in held)[0].end
    last_whole = madrid_day(until).year - 1
    if last_year is None:
        others = [madrid_day(a.period.start).year - 1 for a in held if a.period.start > start]
        last_year = max(first_year, min([last_whole, *others]))
    if last_year < first_year:
        raise InvalidError("not_whole_years.under_a_year", first_year=first_year)
    if last_year > last_whole:
        raise ConflictError(
            "not_whole_years.awards_end", code=code, until=madrid(until), last_year=last_year
        )
    return madrid_year(last_year).end


def require_whole(giver: UnitHistory, pieces: Sequence[Award]) -> None:
    """Refuse pieces that are not all the giver's firm power, for whole years. Article 21.6.d."""
    period = span(pieces)
    held = [award for awards in giver.awards_during(period) for award in awards]
    edges = {edge for a in (*held, *pieces) for edge in (a.period.start, a.period.end)}
    for instant in sorted(edges):
        owned, given = _kw_by_price(held, instant), _kw_by_price(pieces, instant)
        if owned != given:
            is_short = any(given_kw > owned.get(price, 0) for price, given_kw in given.items())
            holdings = {"giver": giver.code, "owned": _listed(owned), "given": _listed(given)}
            message = Message("cession.parts_differ", instant=madrid(instant), **holdings)
            raise ConflictError("firm_power_not_held" if is_short else "not_whole_power", message)
    if period.end != madrid_year(madrid_day(period.end).year).start:
        raise ConflictError("not_whole_years.would_end", end=madrid(period.end))


def years_of(pieces: Iterable[Award]) -> int:
    """Count the calendar years that a receiver's pieces touch."""
    period = span(pieces)
    return madrid_day(period.end - datetime.resolution).year - madrid_day(period.start).year + 1


def require_delivery_period(receiver: Unit, pieces: Iterable[Award]) -> None:
    """Refuse more years than any auction could give the receiver's technology. Article 21.6.e."""
    most = _MOST_YEARS.get(receiver.kind, _MOST_YEARS_IF_NEW)
    if (years := years_of(pieces)) > most:
        raise ConflictError("period_too_long", receiver=receiver.code, years=years, most=most)


def _kw_by_price(awards: Iterable[Award], instant: datetime) -> dict[Decimal, Decimal]:
    totals: dict[Decimal, Decimal] = defaultdict(Decimal)
    for award in awards:
        if instant in award.period:
            totals[award.price_eur_per_mw_year] += award.firm_kw
    return totals


def _listed(kw_by_price: dict[Decimal, Decimal]) -> Message:
    powers = [
        Message("cession.power_at_price", power=kw(held_kw), price=price)
        for price, held_kw in kw_by_price.items()
    ]
    return Message("cession.powers", powers=powers) if powers else Message("cession.no_power")
