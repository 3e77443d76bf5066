"""Filing a claim, adding its evidence, and answering it. A claim itself moves no money."""

from dataclasses import asdict, replace

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import madrid
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.orders import lookup
from gateway.registry import scope
from gateway.registry.store import unit_history
from gateway.settlement.rules.claims import MOST_FILES, Claim, ClaimStatus, require_open
from gateway.settlement.rules.statements import SettlementPeriod, Stage
from gateway.settlement.statements import deadlines_now, in_force
from gateway.settlement.store import claims, statements
from gateway.settlement.store.claims import ClaimFilter
from gateway.settlement.store.statements import Statement


async def file(
    gateway: Gateway, caller: Caller, period: SettlementPeriod, claim: Claim, provider: str | None
) -> Row:
    """File a claim, unless the same one is still open. An admin names the provider."""
    caller.require(Role.PROVIDER)
    provider = provider or caller.provider
    if provider is None:
        raise InvalidError("provider_missing.claim")
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await scope.require_provider(tx, caller, provider)
        advance = await _open_advance(tx, period)
        await _require_own_subject(tx, replace(caller, provider=provider), advance, claim)
        claim_id = await claims.same_as(tx.conn, advance.id, provider, claim)
        if claim_id is None:
            claim_id = await claims.add(tx.conn, advance.id, provider, claim, tx.now, caller.name)
            details = asdict(claim) | {"period": str(period), "provider": provider}
            await tx.audit(caller, "claim.file", f"claim:{claim_id}", **details)
        return await _find(tx, caller, claim_id)


async def add_evidence(
    gateway: Gateway, caller: Caller, claim_id: int, name: str, evidence: File
) -> Row:
    """Attach a file to an open claim. The same bytes again add nothing."""
    caller.require(Role.PROVIDER)
    if not evidence.content:
        raise InvalidError("evidence_empty")
    async with gateway.write(Lock.SETTLEMENT) as tx:
        claim = await _find(tx, caller, claim_id)
        owner = replace(caller, provider=claim["provider"])
        upload = UploadKind.CLAIM_EVIDENCE, str(claim_id), evidence
        if await uploads.same_as(tx.conn, owner, *upload):
            return claim
        await _open_advance(tx, SettlementPeriod.parse(claim["period"]))
        _require_unanswered(claim)
        if len(claim["evidence"]) >= MOST_FILES:
            raise ConflictError("too_much_evidence", most_files=MOST_FILES)
        upload_id = await uploads.add(tx.conn, tx.now, owner, *upload)
        await claims.add_evidence(tx.conn, claim_id, upload_id, name)
        details = {"upload_id": upload_id, "name": name, "sha256": evidence.sha256}
        await tx.audit(caller, "claim.evidence", f"claim:{claim_id}", **details)
        return await _find(tx, caller, claim_id)


async def answer(
    gateway: Gateway, caller: Caller, claim_id: int, outcome: ClaimStatus, reason: str
) -> Row:
    """Uphold or reject a claim: once, before or after the close."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        _require_unanswered(await _find(tx, caller, claim_id))
        await claims.add_answer(tx.conn, claim_id, outcome, reason, tx.now, caller.name)
        await tx.audit(caller, "claim.answer", f"claim:{claim_id}", outcome=outcome, reason=reason)
        return await _find(tx, caller, claim_id)


async def get(gateway: Gateway, caller: Caller, claim_id: int) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _find(tx, caller, claim_id)


async def evidence_name(gateway: Gateway, caller: Caller, claim_id: int, upload_id: int) -> str:
    for each in (await get(gateway, caller, claim_id))["evidence"]:
        if each["upload_id"] == upload_id:
            return str(each["name"])
    raise scope.not_found("upload", upload_id)


async def search(gateway: Gateway, caller: Caller, page: Page, where: ClaimFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        return await claims.search(tx.conn, page, where)


async def _find(tx: Transaction, caller: Caller, claim_id: int) -> Row:
    if found := await claims.search(tx.conn, Page(), ClaimFilter(caller.provider, id=claim_id)):
        return found[0]
    raise scope.not_found("claim", claim_id)


async def _open_advance(tx: Transaction, period: SettlementPeriod) -> Statement:
    published = await statements.of_periods(tx.conn, [period])
    current = in_force(published)
    due = await deadlines_now(tx, period, published)
    require_open(period, current.stage if current else Stage.DRAFT, due, tx.now)
    assert current is not None
    return current


async def _require_own_subject(
    tx: Transaction, owner: Caller, advance: Statement, claim: Claim
) -> None:
    """Refuse a unit or an order that is neither the provider's own nor named in its lines.

    A new holder answers for the old one's orders.
    """
    sections = await statements.sections(tx.conn, [advance.id], owner.provider)
    lines = [line for section in sections.values() for line in section]
    if claim.unit and all(line.unit != claim.unit for line in lines):
        held = await unit_history.during(tx.conn, advance.period.span, [claim.unit])
        if all(unit.provider != owner.provider for h in held.values() for _, unit in h.versions):
            raise scope.not_found("unit", claim.unit)
    if claim.order_id is not None and all(claim.order_id not in line.orders for line in lines):
        await lookup.order(tx, owner, claim.order_id)


def _require_unanswered(claim: Row) -> None:
    if claim["status"] != ClaimStatus.OPEN:
        when = madrid(claim["answered_at"])
        raise ConflictError(f"claim_answered.{claim['status']}", claim=claim["id"], when=when)
