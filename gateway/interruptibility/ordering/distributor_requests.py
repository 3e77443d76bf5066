"""Recording a distributor's request, and answering it. An approval issues its orders."""

from dataclasses import asdict
from datetime import datetime

from gateway.activations import activations
from gateway.activations.issuing import IssueOptions
from gateway.activations.records import ActivationView, PlannedActivation
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.database.queries import attributes
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period, madrid
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.ordering import store
from gateway.interruptibility.ordering.rules import distributor_requests as rules
from gateway.interruptibility.ordering.rules.distributor_requests import Approval, RequestStatus
from gateway.interruptibility.ordering.rules.executions import interrupt_duty
from gateway.interruptibility.ordering.store import Answer, RecordedRequest
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope

READERS = tuple(role for role in Role if role is not Role.PROVIDER)


async def record(
    gateway: Gateway,
    caller: Caller,
    request: rules.DistributorRequest,
    received_at: datetime | None,
) -> Row:
    """Record a request, even a late one. Repeating one that is open records nothing."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        received_at = received_at or tx.now
        rules.check_receipt(request, received_at, tx.now)
        waiting = await store.unanswered(tx.conn)
        request_id = next((each.id for each in waiting if each.request == request), None)
        if request_id is None:
            request_id = await store.add(tx.conn, request, received_at, tx.now, caller.name)
            await _audit(tx, caller, "record", request_id, request=request, received_at=received_at)
        found = await _find(tx, request_id)
        return await _view(tx, found) | {"warnings": await _warnings(tx, found)}


async def approve(
    gateway: Gateway, caller: Caller, request_id: int, approval: Approval, options: IssueOptions
) -> PlannedActivation:
    """Issue the interruption that a request asks for. If that is refused, it stays open."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING, Lock.ORDERS, dry_run=options.dry_run) as tx:
        request = await _find_open(tx, request_id)
        interruption = rules.interruption_for(request, approval, tx.now)
        planned = await activations.issue_within(tx, caller, interruption, options)
        issued = planned.activation
        await _require_connected(tx, request.distributor, issued)
        if interruption.timing.start is None:
            planned.warnings.append(
                Message("interruptibility.start_put_off", start=madrid(issued.start))
            )
        if not options.dry_run:
            await _answer(tx, caller, request_id, issued.id, approval.reason)
        return planned


async def reject(gateway: Gateway, caller: Caller, request_id: int, reason: str) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await _find_open(tx, request_id)
        await _answer(tx, caller, request_id, None, reason)
        return await _view(tx, await _find(tx, request_id))


async def get(gateway: Gateway, caller: Caller, request_id: int) -> Row:
    caller.require(*READERS)
    async with gateway.read() as tx:
        return await _view(tx, await _find(tx, request_id))


async def search(
    gateway: Gateway, caller: Caller, page: Page, status: RequestStatus | None
) -> list[Row]:
    caller.require(*READERS)
    async with gateway.read() as tx:
        found = await store.search(tx.conn, page, status)
        return [await _view(tx, each) for each in found]


async def awaiting_answer(tx: Transaction, caller: Caller) -> list[Row]:
    """Return the open requests, the most urgent first. A provider is told of none."""
    if caller.role not in READERS:
        return []
    return [await _view(tx, each) for each in await store.unanswered(tx.conn)]


async def _find(tx: Transaction, request_id: int) -> RecordedRequest:
    if found := await store.get(tx.conn, request_id):
        return found
    raise scope.not_found("request", request_id)


async def _find_open(tx: Transaction, request_id: int) -> rules.DistributorRequest:
    found = await _find(tx, request_id)
    if found.answer:
        raise ConflictError(
            "request_answered",
            request_id=request_id,
            status=Message(f"request_answer.{found.status}"),
            answered_at=madrid(found.answer.answered_at),
            facts={"activation_id": found.answer.activation_id},
        )
    return found.request


async def _answer(
    tx: Transaction, caller: Caller, request_id: int, activation_id: int | None, reason: str
) -> None:
    answer = Answer(activation_id, reason, tx.now, caller.name)
    await store.add_answer(tx.conn, request_id, answer)
    action = "reject" if activation_id is None else "approve"
    await _audit(tx, caller, action, request_id, reason=reason, activation_id=activation_id)


async def _audit(
    tx: Transaction, caller: Caller, action: str, request_id: int, **details: object
) -> None:
    subject = f"distributor_request:{request_id}"
    await tx.audit(caller, f"distributor_request.{action}", subject, **details)


async def _require_connected(tx: Transaction, distributor: str, issued: ActivationView) -> None:
    """Refuse named units on another network. Those taken in turn are already on this one."""
    found = await contract_store.search(tx.conn, ContractFilter(Period(issued.start, issued.end)))
    connected = {contract.code for contract in found if contract.distributor == distributor}
    for order in issued.orders:
        if order.execution and order.execution.contract not in connected:
            raise InvalidError(
                "other_network",
                unit=order.unit,
                distributor=distributor,
                facts={"unit": order.unit},
            )


async def _warnings(tx: Transaction, found: RecordedRequest) -> list[Message]:
    request, warnings = found.request, []
    if found.received_at > request.request_by:
        warnings.append(Message("distributor_request.late", request_by=madrid(request.request_by)))
    if not any(
        contract.distributor == request.distributor and request.zone in (None, contract.zone)
        for contract in await contract_store.search(tx.conn, ContractFilter(request.period))
    ):
        name, zone = request.distributor, request.zone
        warnings.append(
            Message("distributor_request.no_contract_in_zone", name=name, zone=zone)
            if zone
            else Message("distributor_request.no_contract", name=name)
        )
    return warnings


async def _view(tx: Transaction, found: RecordedRequest) -> Row:
    request, answer = found.request, found.answer
    answered_at = answer.answered_at if answer else tx.now
    return {
        **attributes(request, "distributor", "reply_to", "option", "need_kw", "zone", "reason"),
        **asdict(request.period),
        **attributes(request, "request_by", "answer_by"),
        **attributes(found, "id", "status", "received_at", "recorded_at", "recorded_by"),
        "received_late": found.received_at > request.request_by,
        "answer_late": answered_at > request.answer_by,
        "answer": answer and asdict(answer) | {"orders": await _ordered(tx, answer)},
    }


async def _ordered(tx: Transaction, answer: Answer) -> list[Row]:
    """Return the orders' terms and providers, which an approval must tell the distributor."""
    if answer.activation_id is None:
        return []
    return [
        attributes(order, "id", "unit", "provider", "reduce_kw", "status")
        | attributes(interrupt_duty(order), "option", "pmax_kw")
        | asdict(order.period)
        for order in await orders.search(tx.conn, OrderFilter(activation_id=answer.activation_id))
    ]
