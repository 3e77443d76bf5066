"""Loading K, and revising the verdicts that it touches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from adapters.files.k_factors import KFile
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import Fault, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import HOUR, QUARTER, Period, madrid, require_aligned, require_disjoint
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.metering.store import k_factors
from gateway.registry import repeated_files
from gateway.registry.seams import ChangeFollower


@dataclass(slots=True)
class KLoad:
    start: datetime
    end: datetime
    estimated: bool
    quarter_hours: int = 0  # that took effect
    upload_id: int | None = None
    warnings: list[Message] = field(default_factory=list)
    errors: Sequence[Fault] = ()  # what was set aside
    how: Mapping[str, object] = field(default_factory=dict)
    verdicts_changed: list[object] = field(default_factory=list)


def require_loader(caller: Caller) -> None:
    caller.require(Role.METERING)


async def load(
    gateway: Gateway,
    caller: Caller,
    k: Sequence[tuple[Period, Decimal]],
    *,
    estimated: bool,
    dry_run: bool,
) -> KLoad:
    """Load K given by hand. Having no time of issue, it replaces any K of its kind."""
    require_loader(caller)
    for period, _ in k:
        require_aligned(period)
    require_disjoint(period for period, _ in k)
    span = Period(min(period.start for period, _ in k), max(period.end for period, _ in k))
    _require_a_year_at_most(span)
    by_quarter = {quarter: value for period, value in k for quarter in period.quarters()}
    loaded = KLoad(span.start, span.end, estimated, len(by_quarter))
    async with gateway.write(Lock.METER_FILES, dry_run=dry_run) as tx:
        await k_factors.add(tx.conn, by_quarter, tx.now, estimated=estimated)
        if estimated:
            real = (await k_factors.in_force(tx.conn, span)).real
            loaded.quarter_hours = len(by_quarter.keys() - set(real))
        await _revise_and_audit(tx, caller, len(by_quarter), loaded, dry_run=dry_run)
    return loaded


async def load_file(
    gateway: Gateway, caller: Caller, read: KFile, file: File, *, dry_run: bool
) -> KLoad:
    require_loader(caller)
    k = read.k
    span = Period(min(k), max(k) + QUARTER)
    _require_a_year_at_most(span)
    estimated = any(issue.estimated for issue in read.issues)
    loaded = KLoad(
        span.start, span.end, estimated, 0, None, [*read.warnings], read.bad_rows, read.how
    )
    async with gateway.write(Lock.METER_FILES, dry_run=dry_run) as tx:
        if earlier := await repeated_files.find(tx, caller, UploadKind.K, None, file, again=False):
            loaded.upload_id = earlier
            loaded.warnings.append(Message("metering.k_already_loaded", upload=earlier))
            return loaded
        upload_id = await uploads.add(tx.conn, tx.now, caller, UploadKind.K, None, file)
        loaded.upload_id = None if dry_run else upload_id
        await _add_issues(tx, read, upload_id, loaded)
        in_force = await k_factors.search(tx.conn, span)
        loaded.quarter_hours = sum(row["upload_id"] == upload_id for row in in_force)
        await _revise_and_audit(tx, caller, len(k), loaded, dry_run=dry_run)
    return loaded


async def search(gateway: Gateway, page: Page, window: Period) -> list[Row]:
    async with gateway.connection() as conn:
        return await k_factors.search(conn, window, page)


async def _add_issues(tx: Transaction, read: KFile, upload_id: int, loaded: KLoad) -> None:
    for issue in read.issues:
        if issue.issued_at > tx.now:
            at = madrid(issue.issued_at)
            loaded.warnings.append(Message("metering.k_of_the_future", name=issue.name, at=at))
        await k_factors.add(
            tx.conn,
            issue.k,
            tx.now,
            estimated=issue.estimated,
            issued_at=issue.issued_at,
            upload_id=upload_id,
        )


async def _revise_and_audit(
    tx: Transaction, caller: Caller, given: int, loaded: KLoad, *, dry_run: bool
) -> None:
    if left_out := given - loaded.quarter_hours:
        loaded.warnings.append(Message("metering.k_kept", quarters=left_out))
    for follower in tx.gateway.each(ChangeFollower):
        loaded.verdicts_changed += await follower.metering_loaded(tx, caller, dry_run=dry_run)
    names = ("start", "end", "estimated", "quarter_hours", "upload_id")
    await tx.audit(caller, "k.load", "k", **{name: getattr(loaded, name) for name in names})


def _require_a_year_at_most(span: Period) -> None:
    if span.length > 400 * 24 * HOUR:
        raise InvalidError("too_long.k", span=span)
