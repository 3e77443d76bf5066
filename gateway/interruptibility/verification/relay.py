"""Recording under-frequency events, checking each relay, and operators' decisions on them."""

import asyncio
from collections.abc import Mapping, Sequence

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period, ceil, floor, madrid
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.ordering.rules.executions import record_periods
from gateway.interruptibility.verification.measurements import Measurements
from gateway.interruptibility.verification.rules import relay
from gateway.interruptibility.verification.rules.relay import Event, Trip
from gateway.interruptibility.verification.store import relay as store
from gateway.interruptibility.verification.store.relay import Decided, EventFilter
from gateway.metering.store import energy
from gateway.orders.rules import evidence
from gateway.orders.rules.evidence import Decision, Document
from gateway.orders.rules.verification import Verdict
from gateway.registry import scope
from gateway.registry.store import membership, unit_history


async def record(
    gateway: Gateway, caller: Caller, event: Event, signalled: Mapping[str, bool]
) -> Row:
    """Record an event. `signalled` has each contract whose relay should have tripped."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        relay.check_event(event, tx.now)
        trips = await _trips(tx, event, signalled)
        await _require_one_event(tx, list(signalled), event.period)
        event_id = await store.add(tx.conn, event, trips, tx.now, caller.name)
        await tx.audit(
            caller, "relay_event.record", f"relay_event:{event_id}", signalled=dict(signalled)
        )
    return await get(gateway, caller, event_id)


async def get(gateway: Gateway, caller: Caller, event_id: int) -> Row:
    """Return an event. A decided trip has the figures that it was decided on; others, today's."""
    async with gateway.read() as tx:
        row, event = await _find(tx, caller, event_id)
        trips = await store.trips(tx.conn, event_id, caller.provider)
        checked = await _check(tx, event, [t for t, done in trips.items() if not done])
    return row | {
        "trips": [
            {"contract": trip.contract, "provider": trip.provider, "final": False}
            | (evidence.decided(done.checked, done.decision) if done else checked[trip.contract])
            for trip, done in trips.items()
        ]
    }


async def search(
    gateway: Gateway, caller: Caller, page: Page, window: Period, contract: str | None
) -> list[Row]:
    scope.require_reader(caller)
    where = EventFilter(window, contract=contract, provider=caller.provider)
    async with gateway.read() as tx:
        return await store.search(tx.conn, where, page)


async def decide(
    gateway: Gateway, caller: Caller, event_id: int, contract: str, verdict: Verdict, reason: str
) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        _, event = await _find(tx, caller, event_id)
        trips = [t for t in await store.trips(tx.conn, event_id, None) if t.contract == contract]
        if not trips:
            named = Message("verdicts.in_relay_event", contract=contract, event=event_id)
            raise scope.not_found("contract", named)
        if verdict is not Verdict.VOID:
            if tx.now < event.period.end:
                raise ConflictError(
                    "event_not_ended", event_id=event_id, end=madrid(event.period.end)
                )
            await _require_one_event(tx, [contract], event.period, event_id)
        checked = (await _check(tx, event, trips))[contract]
        decision = Decision(verdict, reason, caller.name, tx.now)
        await store.add_decision(tx.conn, event_id, contract, Decided(decision, checked))
        details = {"contract": contract, "verdict": verdict, "reason": reason}
        await tx.audit(caller, "relay_event.decide", f"relay_event:{event_id}", **details)
    return await get(gateway, caller, event_id)


async def _find(tx: Transaction, caller: Caller, event_id: int) -> tuple[Row, Event]:
    scope.require_reader(caller)
    where = EventFilter(id=event_id, provider=caller.provider)
    for row in await store.search(tx.conn, where, Page()):
        return row, Event(Period(row["start"], row["end"]), row["frequency_hz"], row["note"])
    raise scope.not_found("relay_event", event_id)


async def _trips(tx: Transaction, event: Event, signalled: Mapping[str, bool]) -> list[Trip]:
    at = event.period.start
    found = await contract_store.by_codes(tx.conn, list(signalled))
    units = [contract.unit for contract in found.values()]
    histories = await unit_history.during(tx.conn, event.period, units)
    members = await membership.members(tx.conn, units, event.period)
    site_ids = {member.unit: member.site_id for member in members if at in member.validity}
    trips = []
    for code, came in signalled.items():
        c = found.get(code)
        if c is None or at not in c.delivery or c.unit not in site_ids.keys() & histories.keys():
            raise InvalidError("unknown_contract", code=code, at=madrid(at))
        provider = histories[c.unit].holder(event.period)
        trips.append(
            Trip(code, provider, site_ids[c.unit], c.pmax_kw, c.associated_generation, came)
        )
    return trips


async def _require_one_event(
    tx: Transaction, codes: Sequence[str], period: Period, event_id: int | None = None
) -> None:
    """Refuse an overlap: an event recorded twice could count as the two failures that exclude."""
    for code, event_ids in (await store.clashes(tx.conn, codes, period)).items():
        for other in set(event_ids) - {event_id}:
            raise ConflictError("overlapping_event", other=other, code=code)


async def _check(tx: Transaction, event: Event, trips: Sequence[Trip]) -> dict[str, Document]:
    found = await contract_store.by_codes(tx.conn, [trip.contract for trip in trips])
    known = await Measurements.load(
        tx.conn,
        event.period,
        tx.order_settings,
        [trip.site_id for trip in trips],
        {trip.contract: trip.site_id for trip in trips if trip.associated_generation},
    )
    quarters = Period(floor(event.period.start), ceil(event.period.end))
    rolled_up = await energy.consumption(tx.conn, [trip.site_id for trip in trips], [quarters])

    def check(trip: Trip) -> Document:
        start = event.period.start
        generation = known.generation(
            trip.contract,
            trip.site_id,
            event.judged,
            lambda figure: figure.received_at <= start,
            start,
        )
        checked = relay.check(
            event,
            trip,
            found[trip.contract].preset,
            known.metering(trip.site_id, [event.judged, *record_periods(event.judged)]),
            generation if trip.associated_generation else None,
            was_doubted=not rolled_up[trip.site_id].suspect.isdisjoint(quarters.quarters()),
        )
        if tx.now < event.period.end:
            return checked | {"verdict": "pending", "summary": Message("verdicts.event_pending")}
        return checked

    return await asyncio.to_thread(lambda: {trip.contract: check(trip) for trip in trips})
