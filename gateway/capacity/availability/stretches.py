"""A unit's stress hours, cut wherever its awards or its sites change."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from importlib.metadata import version
from itertools import pairwise

from gateway.capacity.availability.rules.availability import Ledger
from gateway.capacity.availability.rules.available_power import as_metered
from gateway.registry.rules.records import UnitKind
from gateway.registry.store.membership import Member
from gateway.schedules.rules.stress_year import StressYear

# Loss coefficients and the choice of sources are code, so no release trusts another's totals.
_RELEASE = version("relevo-gateway")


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


def stretches(
    year: StressYear, ledgers: Iterable[Ledger], members: Iterable[Member]
) -> list[Stretch]:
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
