"""Contracts' months, added up, and how they stand against their requirements.

Sums are as stored where that still holds, else from their hours. A reader never waits for the chore
that stores them, and never sees a stale one.
"""

import hashlib
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import MAX_PREC, Decimal, localcontext

import msgspec

from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Connection, to_json
from gateway.core.periods import HOUR, Period, floor
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.rules import monthly_programmes, outages
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Preset
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.indices import store
from gateway.interruptibility.indices.rules import indices, tallies
from gateway.interruptibility.indices.rules.indices import Findings
from gateway.interruptibility.indices.rules.tallies import Hour, Levels, Tally
from gateway.metering.rules.meter_readings import Energy
from gateway.metering.store import energy
from gateway.registry.store import membership
from gateway.schedules.store import unavailabilities

_REVISION = 1  # raise it when the same hours would give other sums
_TURN_SECONDS = 0.5
_REST = timedelta(seconds=1)
_IDLE_RATIO = 50
_BUSY_RATIO = 4  # a backlog takes a fifth of a core, and leaves the rest to orders and readings


@dataclass(frozen=True, slots=True)
class Basis:
    """All that a month's sums rest on, but for its sites' energy and gaps."""

    contract: str
    unit: str
    month: Period
    ended_to: datetime
    preset: Preset
    levels: Levels
    sites: Sequence[tuple[int, Period]]
    unconfirmed: Sequence[Period]  # when staff have yet to confirm the site: nothing is final
    left_out: Sequence[Period]
    excused: Sequence[Period]
    awaiting_roll_up: Sequence[datetime]
    programmes_digest: str | None

    @property
    def key(self) -> tuple[str, datetime, str]:
        digest = hashlib.sha256(msgspec.json.encode((_REVISION, self))).hexdigest()
        return self.contract, self.month.start, digest


@dataclass(frozen=True, slots=True)
class Sums:
    tally: Tally
    sent_hours: int  # that have a programme, those left out too
    on_time_hours: int


@dataclass(frozen=True, slots=True)
class Month:
    basis: Basis
    sums: Sums


async def of_contracts(tx: Transaction, found: Sequence[Contract]) -> dict[str, list[Month]]:
    """Return every month of each contract's delivery period, in order."""
    stored = await store.fresh_tallies(tx.conn, [contract.code for contract in found])
    months = defaultdict(list)
    for basis in await bases(tx, found):
        text = stored.get(basis.key)
        sums = msgspec.json.decode(text, type=Sums) if text else await _add_up(tx.conn, basis)
        months[basis.contract].append(Month(basis, sums))
    return months


async def refresh(gateway: Gateway) -> None:
    """Store some of the months that are absent or stale. It runs between other chores."""
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.TALLIES):
            return
        began = time.monotonic()
        await store.seal(tx.conn, tallies.sealed_to(tx.now))
        await store.drop_stale_tallies(tx.conn)  # before any figure is read, or one could be lost
        found = await contract_store.search(tx.conn, ContractFilter())
        stored = await store.fresh_tallies(tx.conn, [contract.code for contract in found])
        due = [basis for basis in await bases(tx, found) if basis.key not in stored]
        # Each turn finds the work afresh, so it works for at least as long as that took.
        turn_ends = time.monotonic() + max(_TURN_SECONDS, time.monotonic() - began)
        while due and time.monotonic() < turn_ends:
            basis = due.pop()
            sums, site_ids = await _add_up(tx.conn, basis), [site for site, _ in basis.sites]
            await store.put_tally(tx.conn, basis.key, basis.ended_to, site_ids, to_json(sums))
        await chores.finish(
            tx.conn, Chore.TALLIES, tx.now, _REST, _BUSY_RATIO if due else _IDLE_RATIO
        )


async def bases(tx: Transaction, found: Sequence[Contract]) -> list[Basis]:
    if not found:
        return []
    conn, ended_to, units = tx.conn, floor(tx.now, HOUR), [contract.unit for contract in found]
    months = sorted({month for contract in found for month in contract.months})
    span = Period(months[0].start, months[-1].end)
    members = defaultdict(list)
    for member in await membership.members(conn, units, span):
        members[member.unit].append(member)
    site_ids = [member.site_id for of_unit in members.values() for member in of_unit]
    awaiting = await store.awaiting_roll_up(conn, site_ids, ended_to)
    booked = await contract_store.bookings(conn, [contract.code for contract in found])
    accepted = await unavailabilities.accepted(conn, units)
    excused = await store.excused(conn)
    digests = await contract_store.programme_digests(conn, units, months)

    listed = []
    for contract in found:
        own = sorted(members[contract.unit], key=lambda member: member.validity)
        own = [member for member in own if member.validity.overlaps(contract.delivery)]
        # A higher bound on unknown hours would reopen a missed index, so staff must have set it.
        confirmed = [member.site.highest_contracted_kw for member in own if member.site.confirmed]
        unconfirmed = [member.validity for member in own if not member.site.confirmed]
        levels = tallies.levels(contract, filter(None, confirmed))
        left_out = outages.left_out(contract, booked[contract.code], accepted[contract.unit])
        own_excused = outages.whole_hours(
            [*excused[None], *excused[contract.code]], contract.delivery
        )
        for month in contract.months:
            sites = [(m.site_id, held) for m in own if (held := m.validity.intersection(month))]
            listed.append(
                Basis(
                    contract.code,
                    contract.unit,
                    month,
                    min(max(ended_to, month.start), month.end),
                    contract.preset,
                    levels,
                    sites,
                    [each for each in unconfirmed if each.overlaps(month)],
                    [part for each in left_out if (part := each.intersection(month))],
                    [part for each in own_excused if (part := each.intersection(month))],
                    [start for site, held in sites for start in awaiting[site] if start in held],
                    digests.get((contract.unit, month.start)),
                )
            )
    return listed


async def hours(conn: Connection, basis: Basis) -> dict[datetime, Hour]:
    """Return every hour of a month, including those left out of the indices."""
    received = await contract_store.programmes(conn, basis.unit, basis.month)
    return await _hours(conn, basis, received)


def _starts(periods: Sequence[Period]) -> set[datetime]:
    """Return the start of each hour in some periods of whole hours."""
    return {start for period in periods for start in period.hour_starts()}


async def _add_up(conn: Connection, basis: Basis) -> Sums:
    received = []
    if basis.programmes_digest:
        received = await contract_store.programmes(conn, basis.unit, basis.month)
    every = list((await _hours(conn, basis, received)).values())
    return Sums(
        tallies.tally(every, basis.levels),
        sum(hour.programme_kwh is not None for hour in every),
        monthly_programmes.hours_on_time(received, basis.month),
    )


async def _hours(
    conn: Connection, basis: Basis, received: Sequence[monthly_programmes.Received]
) -> dict[datetime, Hour]:
    energies: dict[datetime, list[Energy] | None] = {}
    gaps: dict[datetime, timedelta] = {}
    calendar = tallies.calendar(basis.month)
    for site_id, held in basis.sites:
        if held.start < basis.ended_to:
            ended = Period(held.start, min(held.end, basis.ended_to))
            known = (await energy.consumption(conn, [site_id], [ended]))[site_id]
            energies |= {start: known.in_hour(start) for start in calendar if start in ended}
            gaps |= await store.gaps(conn, site_id, ended)
    with localcontext(prec=MAX_PREC):
        programme = monthly_programmes.hourly_kwh(received, basis.month)
    excused, left_out = _starts(basis.excused), _starts(basis.left_out)
    awaiting = set(basis.awaiting_roll_up)

    def hour(start: datetime) -> Hour:
        has_ended, quarters = start < basis.ended_to, energies.get(start)
        is_settled = has_ended and start not in awaiting
        is_confirmed = not any(map(Period(start, start + HOUR).overlaps, basis.unconfirmed))
        return Hour(
            calendar[start],
            has_ended,
            sum((each.kwh for each in quarters), Decimal(0)) if quarters else None,
            bool(is_confirmed and quarters and all(each.is_real_fiscal for each in quarters)),
            programme.get(start),
            tallies.has_communications(gaps.get(start), basis.preset)
            or (False if is_settled else None),
            start in excused,
            start in left_out,
        )

    return {start: hour(start) for start in calendar}


async def findings(
    tx: Transaction, found: Sequence[Contract], months: Mapping[str, list[Month]] | None = None
) -> dict[str, Findings]:
    """Return each contract's findings as of now. Give its `months` if they are already loaded."""
    months = months or await of_contracts(tx, found)
    mendable_from, judged = await store.mendable_from(tx.conn), {}
    for contract in found:
        by_month = {month.basis.month: month.sums.tally for month in months[contract.code]}
        most_kw = months[contract.code][0].basis.levels.most_kw
        judged[contract.code] = indices.findings(contract, by_month, most_kw, tx.now, mendable_from)
    return judged
