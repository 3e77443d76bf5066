"""How a transfer, a cession or an exit rewrites a unit's versions, from an instant on."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from gateway.rules.errors import ConflictError, ForbiddenError, InvalidError
from gateway.rules.moves import Part, Wish
from gateway.rules.parameters import Parameters
from gateway.rules.periods import ALWAYS, Period, madrid, merge
from gateway.rules.registry import Award, Membership, Unit, kw
from gateway.rules.unit_history import UnitHistory, firm_kw


def onward(instant: datetime) -> Period:
    return Period(instant, ALWAYS.end)


def awards_from(history: UnitHistory, instant: datetime) -> tuple[Award, ...]:
    """All that a unit is yet to hold. An award that runs on through versions is given once."""
    pieces = (award for awards in history.awards_during(onward(instant)) for award in awards)
    return _joined((), pieces, instant)


def require_own_time(history: UnitHistory, provider: str | None, period: Period) -> None:
    """Refuse a provider's write about time in which another holds the unit."""
    for validity, unit in history.versions:
        if provider not in (None, unit.provider) and (other := validity.intersection(period)):
            raise ForbiddenError(
                "another_holders_time",
                f"Another provider holds {unit.code} from {other}. Only it, or an operator, can "
                f"answer for that time.",
            )


def transferred(history: UnitHistory, instant: datetime, provider: str) -> UnitHistory:
    """Held by a new provider, until any later change of holder."""
    later = _from(history, instant)
    giver = later.versions[0][1].provider
    until = next((v.start for v, unit in later.versions if unit.provider != giver), ALWAYS.end)
    return _changed(later, Period(instant, until), lambda _, u: replace(u, provider=provider))


def ended(history: UnitHistory, instant: datetime) -> UnitHistory:
    """With no award in force from an instant."""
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


def carve(giver: UnitHistory, instant: datetime, wishes: Sequence[Wish]) -> list[tuple[Award, ...]]:
    """For each wish, pieces of the awards then in force, each with its award's price and end."""
    if len({giver.code, *(wish.unit for wish in wishes)}) <= len(wishes):
        raise InvalidError(
            "repeated_unit", f"parts: name each receiving unit once, and not {giver.code} itself."
        )
    left = giver.awards_at(instant)
    carved: dict[str, list[Award]] = {wish.unit: [] for wish in wishes}
    for wish in sorted(wishes, key=lambda wish: wish.price_eur_per_mw_year is None):
        price, pieces = wish.price_eur_per_mw_year, carved[wish.unit]
        for n, award in enumerate(left):
            taken_kw = min(award.firm_kw, wish.firm_kw - firm_kw(pieces))
            if taken_kw and price in (None, award.price_eur_per_mw_year):
                left[n] = replace(award, firm_kw=award.firm_kw - taken_kw)
                period = Period(instant, award.period.end)
                pieces.append(replace(award, firm_kw=taken_kw, period=period))
        if firm_kw(pieces) < wish.firm_kw:
            raise ConflictError(
                "firm_power_not_held",
                f"parts: on {madrid(instant)}, {giver.code} has only {kw(firm_kw(pieces))} "
                f"{'' if price is None else 'at that price '}left for {wish.unit}, not "
                f"{kw(wish.firm_kw)}. Cede less, or from another month.",
            )
    return [tuple(pieces) for pieces in carved.values()]


def ceded(
    histories: Mapping[str, UnitHistory], giver: str, instant: datetime, parts: Sequence[Part]
) -> dict[str, UnitHistory]:
    """Every unit of a cession. What one gains, at any instant and price, the giver loses."""
    units = {code: _from(histories[code], instant) for code in (giver, *(p.unit for p in parts))}
    for part in parts:
        for piece in part.awards:
            units[giver] = _without(units[giver], piece)
            units[part.unit] = _with(units[part.unit], piece)
    return units


def turning_points(history: UnitHistory, period: Period) -> set[datetime]:
    """The instants of a period from which a unit's firm power may be different."""
    held = (award.period for awards in history.awards_during(period) for award in awards)
    return {period.start} | {edge for p in held for edge in (p.start, p.end) if edge in period}


def require_minimum(history: UnitHistory, period: Period, parameters: Parameters) -> None:
    for instant in sorted(turning_points(history, period)):
        if 0 < (held_kw := firm_kw(history.awards_at(instant))) < parameters.min_firm_kw:
            raise ConflictError(
                "under_minimum",
                f"From {madrid(instant)}, {history.code} would hold {kw(held_kw)}. A unit holds "
                f"nothing, or at least {kw(parameters.min_firm_kw)}: cede another amount.",
            )


def require_carried(history: UnitHistory, instant: datetime, members: Membership) -> None:
    if (held_kw := firm_kw(history.awards_at(instant))) > members.lowest_combined_kw:
        raise ConflictError(
            "over_contracted",
            f"From {madrid(instant)}, {history.code} would hold {kw(held_kw)}, and its sites carry "
            f"{kw(members.lowest_combined_kw)}. Register its sites first, or cede another amount.",
        )


def span(awards: Iterable[Award]) -> Period:
    periods = merge(award.period for award in awards)
    return Period(periods[0].start, periods[-1].end)


def _with(history: UnitHistory, piece: Award) -> UnitHistory:
    _require_registered(history, piece.period)
    return _changed(history, piece.period, lambda _, u: replace(u, awards=(*u.awards, piece)))


def _without(history: UnitHistory, piece: Award) -> UnitHistory:
    def take(needed: Period, unit: Unit) -> Unit:
        owed_kw, kept = piece.firm_kw, []
        for award in unit.awards:
            is_source = (
                award.price_eur_per_mw_year == piece.price_eur_per_mw_year
                and award.period.end == piece.period.end
                and award.period.covers(needed)
            )
            taken_kw = min(owed_kw, award.firm_kw) if is_source else Decimal(0)
            owed_kw -= taken_kw
            if taken_kw < award.firm_kw:
                kept.append(replace(award, firm_kw=award.firm_kw - taken_kw))
        if owed_kw:
            raise ConflictError(
                "firm_power_not_held",
                f"From {madrid(needed.start)}, {unit.code} lacks {kw(owed_kw)} of the award at "
                f"{piece.price_eur_per_mw_year:f} EUR/MW-year that it would cede. Ask for less.",
            )
        return replace(unit, awards=tuple(kept))

    _require_registered(history, piece.period)
    return _changed(history, piece.period, take)


def _require_registered(history: UnitHistory, period: Period) -> None:
    if not any(whole.covers(period) for whole in merge(v for v, _ in history.versions)):
        raise ConflictError(
            "unit_not_registered",
            f"{history.code} is not registered throughout {period}, when the ceded award runs. "
            f"Have an admin extend its valid_to.",
        )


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
