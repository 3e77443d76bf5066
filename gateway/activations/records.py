"""Orders and activations as their readers see them at an instant."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

from msgspec import Struct, field

from gateway.activations.rules.plans import Skip
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.orders.rules.duties import Duty, Interrupt
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.live import Live
from gateway.orders.rules.orders import ActivationKind, Phase, Status
from gateway.orders.rules.verification import Direction, Flag
from gateway.registry.rules.records import Dispatch


class OrderVersion(Struct, frozen=True, kw_only=True):
    version: int
    status: Status
    issued_at: datetime | None
    end: datetime
    sent_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None


class OrderView(Struct, frozen=True, kw_only=True):
    id: int | None  # None in a dry run, as is the activation's
    activation_id: int | None
    version: int
    service: str
    duty: Duty
    direction: Direction
    shift: int
    unit: str
    provider: str
    dispatch: Dispatch
    start: datetime
    end: datetime
    reduce_kw: Decimal
    counted_kw: Decimal
    parameters: OrderSettings
    status: Status
    phase: Phase
    issued_at: datetime
    withdrawn_at: datetime | None
    first_sent_at: datetime | None
    sent_at: datetime | None
    ack_due_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    declined_at: datetime | None
    declined_reason: str | None
    unavailable: bool
    known_unavailable_kw: Decimal
    at_risk: bool
    acknowledged_kw: Decimal
    at_risk_kw: Decimal
    cover_kw: Decimal
    versions: list[OrderVersion]
    verification: Document
    sites_total: int | None = None  # None where they were not counted
    sites_acknowledged: int | None = None

    @property
    def execution(self) -> Interrupt | None:
        """The public name of an interruption's terms."""
        return self.duty if isinstance(self.duty, Interrupt) else None

    @property
    def flags(self) -> list[Flag]:
        return list(self.verification["flags"])

    @property
    def first_acknowledged_at(self) -> datetime | None:
        taken = (each.acknowledged_at for each in self.versions if each.status is Status.ISSUED)
        return next(filter(None, taken), None)


class ShiftView(Struct, frozen=True, kw_only=True):
    number: int
    start: datetime
    end: datetime
    dropped: bool
    need_kw: Decimal | None  # a provider is not told
    ordered_kw: Decimal
    counted_kw: Decimal
    acknowledged_kw: Decimal
    at_risk_kw: Decimal
    cover_kw: Decimal
    delivered_kw: Decimal | None
    delivery_unknown_kw: Decimal
    live: Live | None  # while it runs
    replace_by: datetime
    skipped: Sequence[Skip]


class ActivationView(Struct, kw_only=True):
    id: int | None  # None in a dry run
    service: str
    kind: ActivationKind
    start: datetime
    end: datetime
    need_kw: Decimal | None
    units: Sequence[str] | None
    exclude: Sequence[str] | None
    shift_minutes: int | None
    terms: Mapping[str, Any]  # the service's own
    reason: str | None
    issued_at: datetime
    issued_by: str
    cancelled_at: datetime | None
    shifts: Sequence[ShiftView] = ()
    orders: Sequence[OrderView] = ()


class PlannedActivation(Struct, kw_only=True):
    """An activation that has just been issued or amended, and how its planning went."""

    activation: ActivationView
    plan: str | None = None  # a digest, with which a preview is confirmed
    dry_run: bool = False
    warnings: list[Message] = field(default_factory=list)
    changed_ids: Sequence[int] = ()
    missing_kw: Mapping[int, Decimal] = {}  # by shift, where the queue ran out
    not_due: Sequence[str] = ()  # the units that are tested all the same
    too_late: Sequence[Period] = ()  # the shifts that are past their notice
    still_ordered: Sequence[str] = ()  # the units just excluded whose orders stand
    twin_id: int | None = None  # a live activation that asks the same
