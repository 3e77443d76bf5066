"""Each requirement against its threshold. Orden IET/2013/2013, 9 and 10, and PO 14.11's annex.

An index is worked out with its open hours at their worst, and again at their best. It is met or
missed only when the two agree.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import MAX_PREC, Decimal, localcontext
from enum import StrEnum
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.indices.rules.tallies import Count, Drawn, Load, Tally

_Amount = Decimal | Fraction | int


class Index(StrEnum):
    AVAILABILITY = "availability"
    PERIOD_6 = "period_6"
    COMMUNICATIONS = "communications"
    PROGRAMME_PRESENCE = "programme_presence"
    PROGRAMME_PRECISION = "programme_precision"


class Outcome(StrEnum):  # of an index against its threshold; the name is in the OpenAPI document
    MET = "met"
    MISSED = "missed"
    UNKNOWN = "unknown"  # hours that are unknown, or yet to come, could still turn it either way


@dataclass(frozen=True, slots=True)
class Outlook:
    """What is known of an index, where it is going, and how much room is left."""

    known_hours: int = 0
    open_hours: int = 0  # unknown, or yet to come
    projected: Fraction | None = None  # the value at the end, if nothing changes
    heading_for_miss: bool = False  # only while the outcome is unknown
    room_hours: int | None = None  # that may still be missed
    room_kwh: Fraction | None = None  # more outside period 6, or more astray from the programme
    needed_kw: Fraction | None = None  # the mean that the open hours must exceed


@dataclass(frozen=True, slots=True)
class Finding:
    index: Index
    product: Product | None  # None if it holds for the whole contract
    value: Fraction | None  # over the known hours: a percentage, or kW for the small product's mean
    threshold: Decimal
    outcome: Outcome
    is_final: bool  # only a corrected fiscal reading, or an operator, could change the outcome
    outlook: Outlook = field(default_factory=Outlook)


@dataclass(frozen=True, slots=True)
class Findings:
    """A month has the large product's requirements, communications and both programme indices.

    The delivery period has the small product's requirements, and communications.
    """

    months: Mapping[Period, Sequence[Finding]]  # those that have begun
    delivery: Sequence[Finding]


@dataclass(frozen=True, slots=True)
class _Requirement:
    index: Index
    product: Product | None
    threshold: Decimal

    def holds(self, margin: _Amount) -> bool:
        return margin > 0 or (margin == 0 and not is_strict(self.index, self.product))


class _Measure(NamedTuple):
    value: Fraction | None
    met_at_worst: bool
    met_at_best: bool
    outlook: Outlook

    @property
    def outcome(self) -> Outcome:
        if self.met_at_worst:
            return Outcome.MET
        return Outcome.UNKNOWN if self.met_at_best else Outcome.MISSED


def is_mean(index: Index, product: Product | None) -> bool:
    """Say whether it is a mean in kW. Every other index is a percentage."""
    return (index, product) == (Index.AVAILABILITY, Product.SMALL)


def is_strict(index: Index, product: Product | None) -> bool:
    """Say whether a value exactly at the threshold misses it, as the annex words each."""
    return index is Index.COMMUNICATIONS or is_mean(index, product)


def findings(
    contract: Contract,
    tallies: Mapping[Period, Tally],
    most_kw: Decimal,
    now: datetime,
    mendable_from: datetime,
) -> Findings:
    """Judge a contract by its months' tallies. Readings from `mendable_from` may still arrive."""
    judge = _Judge(contract, most_kw, mendable_from)
    with localcontext(prec=MAX_PREC):
        months = {m: judge.month(m, tally) for m, tally in tallies.items() if m.start <= now}
        return Findings(months, judge.delivery(tallies))


@dataclass(frozen=True, slots=True)
class _Judge:
    contract: Contract
    most_kw: Decimal
    mendable_from: datetime

    def month(self, month: Period, tally: Tally) -> list[Finding]:
        preset, found = self.contract.preset, []
        if Product.LARGE in self.contract.products:
            need = _Requirement(Index.AVAILABILITY, Product.LARGE, preset.available_hours_percent)
            found += [
                _from_load(need, [tally], lambda loads: _share_of_hours(need, loads[0].available)),
                self._period_6(Product.LARGE, [tally]),
            ]
        percent = preset.programme_precision_percent
        precision = _Requirement(Index.PROGRAMME_PRECISION, None, percent)
        return [
            *found,
            self._communications({month: tally}, preset.communications_month_percent),
            self._presence(tally),
            _from_load(precision, [tally], partial(_precision, precision, self.most_kw, tally)),
        ]

    def delivery(self, tallies: Mapping[Period, Tally]) -> list[Finding]:
        contract, found = self.contract, []
        if Product.SMALL in contract.products:
            months = list(tallies.values())
            awarded_kw = contract.awarded_kw(Product.SMALL)
            need = _Requirement(Index.AVAILABILITY, Product.SMALL, awarded_kw)
            # Article 9.2.c: the small product lies on top of the large one.
            base_kw = contract.pmax_kw + contract.awarded_kw(Product.LARGE)
            found += [
                _from_load(need, months, partial(_mean_power, need, base_kw, self.most_kw)),
                self._period_6(Product.SMALL, months),
            ]
        percent = contract.preset.communications_period_percent
        return [*found, self._communications(tallies, percent)]

    def _period_6(self, product: Product, tallies: Sequence[Tally]) -> Finding:
        percent = self.contract.preset.products[product].period_6_percent
        need = _Requirement(Index.PERIOD_6, product, percent)
        return _from_load(need, tallies, partial(_share_in_period_6, need, self.most_kw))

    def _communications(self, tallies: Mapping[Period, Tally], percent: Decimal) -> Finding:
        need = _Requirement(Index.COMMUNICATIONS, None, percent)
        count = Count(*map(sum, zip(*(t.communications for t in tallies.values()), strict=True)))
        lost = sum(t.communications.bad for m, t in tallies.items() if m.end <= self.mendable_from)
        firm = Count(count.good, lost, count.open + count.bad - lost)
        return _finding(need, _share_of_hours(need, count), _share_of_hours(need, firm))

    def _presence(self, tally: Tally) -> Finding:
        percent = self.contract.preset.programme_presence_percent
        need = _Requirement(Index.PROGRAMME_PRESENCE, None, percent)
        measure = _share_of_hours(need, tally.presence)
        as_sent = _percent(tally.presence.good, sum(tally.presence))
        measure = measure._replace(outlook=replace(measure.outlook, projected=as_sent))
        return _finding(need, measure, measure)


def _from_load(
    need: _Requirement, tallies: Sequence[Tally], measure: Callable[[Sequence[Load]], _Measure]
) -> Finding:
    best, fiscal = [t.best for t in tallies], [t.fiscal for t in tallies]
    measured = measure(best)
    return _finding(need, measured, measured if fiscal == best else measure(fiscal))


def _finding(need: _Requirement, measure: _Measure, firm: _Measure) -> Finding:
    """Return a finding. `firm` is the same measure, from only what can no longer change."""
    outcome = measure.outcome if firm.outcome is Outcome.UNKNOWN else firm.outcome
    outlook = measure.outlook
    if outcome is Outcome.UNKNOWN and outlook.projected is not None:
        is_short = not need.holds(outlook.projected - Fraction(need.threshold))
        outlook = replace(outlook, heading_for_miss=is_short)
    is_final = outcome is not Outcome.UNKNOWN and firm.outcome is outcome
    return Finding(
        need.index, need.product, measure.value, need.threshold, outcome, is_final, outlook
    )


def _share_of_hours(need: _Requirement, count: Count) -> _Measure:
    """Measure the share of good hours."""
    total, known = sum(count), count.good + count.bad
    least = int(need.threshold * total) // 100
    if total and not need.holds(100 * least - need.threshold * total):
        least += 1
    room, value = count.good + count.open - least, _percent(count.good, known)
    outlook = Outlook(known, count.open, value, room_hours=room)
    return _Measure(value, count.good >= least, room >= 0, outlook)


def _mean_power(
    need: _Requirement, base_kw: Decimal, most_kw: Decimal, loads: Sequence[Load]
) -> _Measure:
    """Measure the mean power above a base."""
    kwh, known, open_hours = _added(load.counted for load in loads)
    if not known + open_hours:
        return _Measure(None, met_at_worst=True, met_at_best=True, outlook=Outlook())
    margin = kwh - (base_kw + need.threshold) * (known + open_hours)
    value, short_kwh = _ratio(kwh - base_kw * known, known), max(-margin, Decimal(0))
    outlook = Outlook(known, open_hours, value, needed_kw=_ratio(short_kwh, open_hours))
    return _Measure(value, need.holds(margin), need.holds(margin + most_kw * open_hours), outlook)


def _share_in_period_6(need: _Requirement, most_kw: Decimal, loads: Sequence[Load]) -> _Measure:
    """Measure the share of the energy that falls in period 6."""
    inside, outside = _added(x.period_6 for x in loads), _added(x.other_periods for x in loads)
    percent, rest = need.threshold, 100 - need.threshold
    margin = rest * inside.kwh - percent * outside.kwh
    # Each kind of hour goes on at its own mean, or a month that began on a Monday would alarm.
    ends = [_projected_kwh(inside), _projected_kwh(outside)]
    known_ends = [end for end in ends if end is not None]
    outlook = Outlook(
        inside.known_hours + outside.known_hours,
        inside.open_hours + outside.open_hours,
        _percent(known_ends[0], sum(known_ends)) if known_ends == ends else None,
        room_kwh=_ratio(margin, percent),
    )
    return _Measure(
        _percent(inside.kwh, inside.kwh + outside.kwh),
        need.holds(margin - percent * most_kw * outside.open_hours),
        need.holds(margin + rest * most_kw * inside.open_hours),
        outlook,
    )


def _precision(
    need: _Requirement, most_kw: Decimal, tally: Tally, loads: Sequence[Load]
) -> _Measure:
    """Measure 1 less the error over the programme. A coming hour's programme may yet change."""
    deviation, allowed = loads[0].deviation, 100 - need.threshold
    planned_kwh = deviation.programme_kwh + deviation.unmetered_programme_kwh
    margin = allowed * planned_kwh - 100 * deviation.error_kwh
    open_hours = deviation.unmetered_hours + tally.coming_hours
    value = _percent(deviation.programme_kwh - deviation.error_kwh, deviation.programme_kwh)
    room_kwh = _ratio(margin + allowed * tally.coming_programme_kwh, 100)
    return _Measure(
        value,
        not tally.coming_hours and need.holds(margin - 100 * deviation.unmetered_most_error_kwh),
        need.holds(margin + allowed * most_kw * tally.coming_hours),
        Outlook(deviation.compared_hours, open_hours, value, room_kwh=room_kwh),
    )


def _added(parts: Iterable[Drawn]) -> Drawn:
    kwh, known_hours, open_hours = zip(*parts, strict=True)
    return Drawn(sum(kwh, Decimal(0)), sum(known_hours), sum(open_hours))


def _projected_kwh(drawn: Drawn) -> Fraction | None:
    if not drawn.open_hours:
        return Fraction(drawn.kwh)
    return _ratio(drawn.kwh * (drawn.known_hours + drawn.open_hours), drawn.known_hours)


def _percent(part: _Amount, whole: _Amount) -> Fraction | None:
    return _ratio(100 * part, whole)


def _ratio(part: _Amount, whole: _Amount) -> Fraction | None:
    return Fraction(part) / Fraction(whole) if whole else None
