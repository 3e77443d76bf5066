"""Which site each reading of a meter file belongs to, and which readings cannot be true."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from adapters.files.meters.curves import Curve, Reading, can_verify
from adapters.files.meters.meter_file import MeterFile
from adapters.tables.findings import listed
from adapters.tables.spans import Span, period_of, span_of
from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.errors import Fault, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period, madrid, merge
from gateway.metering.rules.meter_readings import Edition
from gateway.metering.rules.readings import MAX_AHEAD, refuse_if_ancient
from gateway.registry import scope
from gateway.registry.store import sites

_MASK = re.compile(r"[X*]+")
_CUPS_DIGITS_END = 18  # after which an X may be a check letter
_STRAY_SHARE = 0.1  # if more of a curve is impossible, its unit is wrong, and so is the rest


class Place(NamedTuple):
    """A time in which a file's curve is a site's."""

    cups: str | None
    site_id: int
    code: str
    period: Period


@dataclass(slots=True)
class SiteCurve:
    """What a file says of one site."""

    code: str
    curve: Curve
    disowned: list[Span] = field(default_factory=list)
    editions: list[tuple[Span, Edition]] = field(default_factory=list)

    @property
    def period(self) -> Period:
        starts, ends = zip(*([self.curve.span] if self.curve else []), *self.disowned, strict=True)
        return period_of((min(starts), max(ends)))

    def by_edition(self) -> Iterator[tuple[Edition | None, Curve]]:
        """Yield the site's rows as they are stored. A disowned period has an empty kWh."""
        rows = self.curve
        if self.disowned:
            rows = Curve.of(sorted(chain(rows, ((*span, "", 0) for span in self.disowned))))
        start, end = span_of(ALWAYS)
        for span, edition in sorted(self.editions):
            yield None, rows.starting_in((start, span[0]))
            yield edition, rows.starting_in((max(start, span[0]), span[1]))
            start = max(start, span[1])
        yield None, rows.starting_in((start, end))


class Problem(NamedTuple):
    code: str  # of the refusal, if nothing else is left to load
    fault: Fault


async def places(
    tx: Transaction, caller: Caller, meter: MeterFile, code: str | None
) -> list[Place]:
    """Find a file's sites by their CUPS. One that names none, or masks it, needs its `code`."""
    site = await scope.site(tx, caller, code) if code else None
    if None in meter.curves:
        if site is None or code is None:
            raise InvalidError("no_cups.in_upload")
        return [Place(None, site.id, code, period) for period in site.periods]
    named = [cups for cups in meter.curves if cups]
    owners = await sites.by_cups(tx.conn, named)
    if code and len(named) == 1 and _MASK.search(masked := named[0], 0, _CUPS_DIGITS_END):
        shown = re.compile(".*".join(map(re.escape, _MASK.split(masked))))
        history = (await sites.cups_history(tx.conn, [code]))[code]
        owners = {masked: [(code, period) for cups, period in history if shown.fullmatch(cups)]}
    codes = {each for found in owners.values() for each, _ in found if code in (None, each)}
    visible = await scope.visible_sites(tx, caller, list(codes))
    held: dict[tuple[str, str], list[Period]] = defaultdict(list)
    for cups, found in owners.items():
        for each, validity in found:
            held[cups, each] += visible[each].within(validity) if each in visible else ()
    if code and not any(held.values()):
        raise InvalidError("wrong_cups", cups=listed(named), site=code)
    return [
        Place(cups, visible[each].id, each, period)
        for (cups, each), periods in held.items()
        for period in merge(periods)
    ]


def split_by_site(
    meter: MeterFile, found: Sequence[Place], problems: list[Problem], *, for_one_site: bool
) -> dict[int, SiteCurve]:
    """Give each site its part of the file. A file posted to one site may hold others too.

    It takes the curves out of `meter`, so that no reading is held twice.
    """
    packed = meter.curves.packed
    left = {cups: len(curve) for cups, curve in packed.items()}
    uses = Counter(place.cups for place in found)
    by_site: dict[int, SiteCurve] = {}
    for cups, site_id, code, period in found:
        first, last = span = span_of(period)
        uses[cups] -= 1
        part = (packed[cups] if uses[cups] else packed.pop(cups)).starting_in(span)
        left[cups] -= len(part)
        site = by_site.setdefault(site_id, SiteCurve(code, part))
        if site.curve is not part:
            site.curve = Curve.of(sorted(chain(site.curve, part)))
        site.disowned += (s for s in meter.disowned.get(cups, ()) if first <= s[0] < last)
        site.editions += (
            ((max(first, start), min(last, end)), edition)
            for (start, end), edition in meter.editions.get(cups, ())
            if start < last and first < end
        )
    packed.clear()
    for cups in uses if for_one_site else left:
        if left_out := left[cups]:
            code = "metering.left_out.no_site" if cups else "metering.left_out.not_yours"
            detail = Message(code, readings=left_out, cups=cups)
            problems.append(Problem("no_readings", Fault(detail, cups and "cups")))
    return by_site


def drop_impossible(
    by_site: Mapping[int, SiteCurve],
    most_kw: Mapping[int, Decimal],
    now: datetime,
    problems: list[Problem],
) -> None:
    """Leave out what can verify nothing, what has not happened yet, and what no site can draw."""
    latest = int((now + MAX_AHEAD).timestamp())
    unusable = future = 0
    for site_id, site in by_site.items():
        usable = site.curve.usable()
        unusable += len(site.curve) - len(usable)
        if starts := [*usable.starts[:1], *(span[0] for span in site.disowned)]:
            refuse_if_ancient(site.code, min(starts), now)
        site.curve = usable.inside((span_of(ALWAYS)[0], latest))
        future += len(usable) - len(site.curve)
        site.disowned = [span for span in site.disowned if span[1] <= latest and can_verify(*span)]
        if site_id in most_kw and (
            impossible := _readings_over(site.curve, float(most_kw[site_id]))
        ):
            problems.append(_leave_out(site, impossible, most_kw[site_id]))
    if unusable:
        detail = Message("metering.left_out.unusable", readings=unusable)
        problems.append(Problem("no_readings", Fault(detail)))
    if future:
        detail = Message("metering.left_out.future", readings=future, now=madrid(now))
        problems.append(Problem("in_the_future", Fault(detail)))


def _readings_over(curve: Curve, most_kw: float) -> list[Reading]:
    if curve.summary.most_kw <= most_kw:
        return []
    return [r for r in curve if float(r[2]) * 3600 > most_kw * (r[1] - r[0])]


def _leave_out(site: SiteCurve, impossible: list[Reading], most_kw: Decimal) -> Problem:
    """Make a few impossible readings unknown. With many, load none of the site's."""
    start, end, kwh, _ = impossible[0]
    period, most_kw = period_of((start, end)), most_kw.normalize()
    excess = {"kwh": kwh, "period": period, "most_kw": most_kw, "site": site.code}
    if len(impossible) > len(site.curve) * _STRAY_SHARE:
        site.curve, site.disowned = Curve.of(()), []
        detail = Message("metering.impossible.many", **excess)
    else:
        site.curve = Curve.of(sorted(set(site.curve).difference(impossible)))
        site.disowned += (reading[:2] for reading in impossible)
        detail = Message("metering.impossible.few", **excess, readings=len(impossible))
    return Problem("out_of_range", Fault(detail))
