"""How a transfer, a cession or an exit rewrites a unit's versions, from an instant on."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import reduce

from gateway.capacity.participation.rules.transfers import Part
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import ALWAYS, Period, madrid, merge, without
from gateway.registry.rules.records import Award, Membership, Unit, kw, why_not_carried
from gateway.registry.rules.unit_history import UnitHistory, firm_kw


def onward(instant: datetime) -> Period:
    return Period(instant, ALWAYS.end)


def awards_from(history: UnitHistory, instant: datetime) -> tuple[Award, ...]:
    """Return a unit's awards from `instant` on. One that spans several versions comes once."""
    pieces = (award for awards in history.awards_during(onward(instant)) for award in awards)
    return _joined((), pieces, instant)


def transferred(history: UnitHistory, instant: datetime, provider: str) -> UnitHistory:
    """Return the whole history with a new provider, until any later change of holder."""
    later, past = _from(history, instant), Period(ALWAYS.start, instant)
    giver = later.versions[0][1].provider
    until = next((v.start for v, unit in later.versions if unit.provider != giver), ALWAYS.end)
    later = _changed(later, Period(instant, until), lambda _, u: replace(u, provider=provider))
    kept = [(held, unit) for v, unit in history.versions if (held := v.intersection(past))]
    return replace(history, versions=[*kept, *later.versions])


def ended(history: UnitHistory, instant: datetime) -> UnitHistory:
    """Return a unit's history with every award cut off at `instant`."""
    past = Period(ALWAYS.start, instant)

    def end(_: Period, unit: Unit) -> Unit:
        kept = (replace(a, period=p) for a in unit.awards if (p := a.period.intersection(past)))
        return replace(unit, awards=tuple(kept))

    return _changed(_from(history, instant), onward(instant), end)


def restored(history: UnitHistory, instant: datetime, lost: Sequence[Award]) -> UnitHistory:
    """Undo `ended`: give each version its lost awards back, beside any that it has won since."""

    def restore(validity: Period, unit: Unit) -> Unit:
        return replace(unit, awards=_joined(unit.awards, lost, validity.start))

    return _changed(_from(history, instant), onward(instant), restore)


def _joined(held: Iterable[Award], more: Iterable[Award], since: datetime) -> tuple[Award, ...]:
    """Add the awards that last beyond `since`. One that continues a held award lengthens it."""
    joined = list(held)
    for award in (each for each in more if each.period.end > since):
        for n, earlier in enumerate(joined):
            is_alike = replace(earlier, period=award.period) == award
            if is_alike and earlier.period.end == award.period.start:
                joined[n] = replace(award, period=Period(earlier.period.start, award.period.end))
                break
        else:
            joined.append(award)
    return tuple(joined)


def ceded(
    histories: Mapping[str, UnitHistory], giver: str, parts: Sequence[Part]
) -> dict[str, UnitHistory]:
    """Return every unit of a cession. The giver holds nothing until the parts end."""
    period = span(award for part in parts for award in part.awards)

    def give(_: Period, unit: Unit) -> Unit:
        kept = (replace(a, period=p) for a in unit.awards for p in without([a.period], [period]))
        return replace(unit, awards=tuple(kept))

    units = {giver: _changed(_from(histories[giver], period.start), period, give)}
    for part in parts:
        # The time to name an aggregation's sites binds the auction's winner, not a receiver.
        received = (replace(piece, auction_kind=None) for piece in part.awards)
        units[part.unit] = reduce(_with, received, _from(histories[part.unit], period.start))
    return units


def turning_points(history: UnitHistory, period: Period) -> set[datetime]:
    """Return the instants of `period` at which a unit's firm power may change."""
    held = (award.period for awards in history.awards_during(period) for award in awards)
    return {period.start} | {edge for p in held for edge in (p.start, p.end) if edge in period}


def require_minimum(history: UnitHistory, period: Period, settings: OrderSettings) -> None:
    for instant in sorted(turning_points(history, period)):
        if 0 < (held_kw := firm_kw(history.awards_at(instant))) < settings.min_firm_kw:
            at, held, least = madrid(instant), kw(held_kw), kw(settings.min_firm_kw)
            raise ConflictError("under_minimum", at=at, unit=history.code, held=held, least=least)


def require_carried(
    history: UnitHistory, instant: datetime, members: Membership, settings: OrderSettings
) -> None:
    unit, held_kw = history.at(instant), firm_kw(history.awards_at(instant))
    if unit and held_kw and (reasons := why_not_carried(unit.kind, held_kw, members, settings)):
        why = Message.join(reasons.values())
        raise ConflictError("over_contracted", at=madrid(instant), unit=history.code, why=why)


def is_registered(history: UnitHistory, period: Period) -> bool:
    return any(whole.covers(period) for whole in merge(when for when, _ in history.versions))


def span(awards: Iterable[Award]) -> Period:
    periods = merge(award.period for award in awards)
    return Period(periods[0].start, periods[-1].end)


def _with(history: UnitHistory, piece: Award) -> UnitHistory:
    if not is_registered(history, piece.period):
        raise ConflictError("unit_not_registered.ceded", unit=history.code, period=piece.period)
    return _changed(history, piece.period, lambda _, u: replace(u, awards=(*u.awards, piece)))


def _from(history: UnitHistory, instant: datetime) -> UnitHistory:
    later = onward(instant)
    cut = [(held, unit) for v, unit in history.versions if (held := v.intersection(later))]
    return replace(history, versions=cut)


def _changed(
    history: UnitHistory, period: Period, change: Callable[[Period, Unit], Unit]
) -> UnitHistory:
    """Change each version that overlaps a period. `change` is also given the overlap."""
    versions = [
        (validity, change(overlap, unit) if (overlap := validity.intersection(period)) else unit)
        for validity, unit in history.versions
    ]
    return replace(history, versions=versions)
