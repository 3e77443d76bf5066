"""A unit's stress hours, cut wherever its awards or sites change, and what it had in them."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import localcontext
from fractions import Fraction
from functools import cached_property
from hashlib import blake2b
from importlib.metadata import version
from itertools import pairwise

from gateway.capacity.availability import store
from gateway.capacity.availability.rules import availability
from gateway.capacity.availability.rules.availability import Figure, Ledger, Metered, as_metered
from gateway.capacity.availability.store import Fleet
from gateway.core.database.connections import Connection
from gateway.registry.rules.records import UnitKind
from gateway.registry.store.membership import Member
from gateway.schedules.rules.stress_year import StressYear
from gateway.schedules.rules.unavailabilities import Outage

# Loss coefficients and the choice of sources are code, so no release trusts another's totals.
_RELEASE = version("relevo-gateway")
_EXACT_DIGITS = 100

Outages = Mapping[str, Sequence[Outage]]  # by unit


@dataclass(frozen=True)
class Stretch:
    """Stress hours that all start with the same awards and sites."""

    unit: str
    hours: range
    kind: UnitKind
    sites: int
    unconfirmed_sites: int
    digest: int  # of all that its energy rests on, but for readings and K
    of_year: Sequence[tuple[range, Member]]  # the unit's sites, each with its stress hours

    @cached_property
    def members(self) -> list[Member]:
        return [
            member._replace(site=as_metered(member.site, self.kind))
            for hours, member in self.of_year
            if self.hours.start in hours
        ]


def cut(year: StressYear, ledgers: Iterable[Ledger], members: Iterable[Member]) -> list[Stretch]:
    """Return the stretches in which each unit has an award."""
    by_unit = defaultdict(list)
    for member in members:
        if hours := year.starting_in(member.validity):
            by_unit[member.unit].append((hours, member))
    return [stretch for ledger in ledgers for stretch in _of_unit(ledger, by_unit[ledger.unit])]


def _of_unit(ledger: Ledger, members: Sequence[tuple[range, Member]]) -> Iterator[Stretch]:
    """Yield one unit's stretches.

    Sites' digests are added up, so that a change costs the same however many sites stay.
    """
    edges = (edge for each in ledger.awarded_hours for edge in (each.hours.start, each.hours.stop))
    changes: dict[int, list[tuple[int, int, bool]]] = {edge: [] for edge in edges}
    for hours, member in members:
        own = _digest(f"{member.site_id} {member.site.tariff} {member.site.loss_percent}")
        changes.setdefault(hours.start, []).append((1, own, member.site.confirmed))
        changes.setdefault(hours.stop, []).append((-1, own, member.site.confirmed))
    sites = unconfirmed = together = 0
    for first, stop in pairwise(sorted(changes)):
        for sign, own, is_confirmed in changes[first]:
            sites += sign
            unconfirmed += 0 if is_confirmed else sign
            together += sign * own
        if awarded := ledger.award_in(first):
            digest = _digest(f"{_RELEASE} {awarded.kind} {together}")
            hours = range(first, stop)
            yield Stretch(ledger.unit, hours, awarded.kind, sites, unconfirmed, digest, members)


def _digest(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), signed=True)


def declared(
    year: StressYear, hours: range, fleet: Fleet, outages: Outages, hourly: bool
) -> list[Figure]:
    """Return net power less declared unavailability. In hours to come, it is what is expected."""
    figures, period = [], year.period(hours)
    starts = [year.starts[hour] for hour in hours]
    for unit, members in fleet.items():
        sites = [member.site for member in members]
        with localcontext(prec=_EXACT_DIGITS):
            nets_kw = [availability.net_kw(sites, start) for start in starts]
            net_kwh = sum(nets_kw)
        overlapping = [each for each in outages.get(unit, ()) if each.period.overlaps(period)]
        if not overlapping and not hourly:  # one figure does for all the hours
            figures.append(Figure(unit, hours, Fraction(net_kwh), True))
            continue
        for number, net_kw in zip(hours, nets_kw, strict=True):
            single = range(number, number + 1)
            hour = year.period(single)
            own = [each for each in overlapping if each.period.overlaps(hour)]
            kwh = Fraction(net_kw) - availability.unavailable_kw(hour, net_kw, own)
            ids = tuple(each.id for each in own)
            figures.append(Figure(unit, single, kwh, True, len(sites), None, net_kw, ids))
    return figures


async def metered(conn: Connection, year: StressYear, hours: range, fleet: Fleet) -> list[Figure]:
    """Return each unit's figures from its readings. An hour with any site unknown is unknown."""
    known = await store.by_hour(conn, fleet, year.period(hours))
    figures: list[Figure] = []
    for index, hour in enumerate(hours):
        figures += (of_hour(unit, hour, len(fleet[unit]), known[unit][index]) for unit in fleet)
        await asyncio.sleep(0)
    return figures


def of_hour(unit: str, hour: int, sites: int, known: Metered) -> Figure:
    kwh = Fraction(known.busbar_kwh) if known.sites == sites else None
    is_final = kwh is not None and known.is_real_fiscal
    return Figure(unit, range(hour, hour + 1), kwh, is_final, sites, known)
