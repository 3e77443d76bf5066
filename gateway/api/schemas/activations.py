"""Activations of both services, and the capacity queue."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated

from msgspec import structs
from pydantic import Field, model_validator

from gateway.activations.issuing import IssueOptions
from gateway.activations.records import ActivationView, PlannedActivation
from gateway.activations.rules.activations import ActivationRequest
from gateway.activations.rules.amendments import Amendment
from gateway.activations.rules.plans import SkipReason
from gateway.api.schemas.fields import (
    Code,
    Count,
    In,
    Instant,
    Kw,
    Line,
    Money,
    Out,
    PeriodOut,
    PositiveKw,
    ReasonIn,
    Warned,
    require_in_order,
)
from gateway.api.schemas.orders import LiveOut, OrderOut
from gateway.api.schemas.registry import EligibilityOut
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.interruptibility.ordering.rules.economic_use import Balancing
from gateway.interruptibility.ordering.rules.requests import (
    Interruption,
    InterruptionRequest,
    Timing,
)
from gateway.orders.rules.duties import Option, Use
from gateway.orders.rules.orders import ActivationKind
from gateway.service_names import Service

_ONLY_TO_INTERRUPT = ("option", "use", "balancing", "distributor", "minutes")

_Codes = Annotated[list[Code], Field(max_length=10_000)]


def _once_each(codes: list[str] | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(codes or ()))


class PlanIn(ReasonIn):
    exclude: _Codes | None = Field(
        None, description="Units to keep out of this activation. They keep their place in turn."
    )
    allow_partial: bool = False
    dry_run: bool = False
    plan: Line | None = Field(None, description="A dry run's `plan`: refuse if it has changed.")

    @property
    def options(self) -> IssueOptions:
        return IssueOptions(self.allow_partial, self.dry_run, self.plan)


class BalancingIn(In):
    """The system's upward energy in the hour."""

    upward_need_mwh: Kw
    tertiary_need_mwh: Kw
    cost_without_eur: Money
    cost_with_eur: Money = Field(description="Including what the interruption itself is paid.")


class ActivationIn(PlanIn):
    start: Instant | None = Field(None, description="An interruption with none starts soonest.")
    end: Instant | None = None
    need_kw: PositiveKw | None = None
    units: list[Code] | None = Field(None, min_length=1, max_length=10_000)
    service: Service = Service.CAPACITY
    shift_minutes: Count | None = None
    kind: ActivationKind = ActivationKind.REAL
    option: Option | None = None
    use: Use | None = Field(None, description="Of an interruption; technical by default.")
    minutes: Annotated[int, Field(strict=True, ge=1, le=10**5)] | None = Field(
        None, description="An interruption's length, in place of `end`."
    )
    balancing: BalancingIn | None = None
    zone: Line | None = Field(None, description="Pick only this zone's units, or contracts.")
    distributor: Line | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> "ActivationIn":
        if self.start and self.end:
            require_in_order(self.start, self.end)
        if (self.need_kw is None) == (self.units is None):
            raise ValueError(Message("api.need_or_units"))
        if self.units and (self.zone or self.distributor):
            raise ValueError(Message("api.area_with_units"))
        if self.units and self.exclude:
            raise ValueError(Message("api.exclude_with_units"))
        is_capacity = self.service is Service.CAPACITY
        if fault := self._capacity_fault() if is_capacity else self._interruption_fault():
            raise ValueError(fault)
        return self

    def _capacity_fault(self) -> Message | None:
        if given := [name for name in _ONLY_TO_INTERRUPT if getattr(self, name) is not None]:
            return Message("api.only_to_interrupt", field=given[0])
        return None if self.start and self.end else Message("api.start_and_end")

    def _interruption_fault(self) -> Message | None:
        is_economic = self.use is Use.ECONOMIC
        narrowing = self.zone, self.distributor, self.units, self.exclude, self.shift_minutes
        faults = {
            "api.option_missing": self.option is None,
            "api.end_or_minutes": (self.end is None) == (self.minutes is None),
            "api.test_of_interruption": self.kind is ActivationKind.TEST,
            "api.balancing_only_economic": is_economic != bool(self.balancing),
            "api.economic_only_need": is_economic and any(narrowing),
        }
        return next((Message(code) for code, is_found in faults.items() if is_found), None)

    def to_request(self) -> ActivationRequest | InterruptionRequest:
        units, exclude = _once_each(self.units) or None, _once_each(self.exclude)
        wanted = self.need_kw, units, self.shift_minutes
        if self.option is None:
            assert self.start is not None
            assert self.end is not None
            return ActivationRequest(
                period=Period(self.start, self.end),
                need_kw=self.need_kw,
                units=units,
                exclude=exclude,
                shift_minutes=self.shift_minutes,
                service=self.service,
                kind=self.kind,
                reason=self.reason,
                terms={"zone": self.zone} if self.zone else None,
            )
        interruption = Interruption(
            self.option,
            self.use or Use.TECHNICAL,
            Balancing(**self.balancing.model_dump()) if self.balancing else None,
            self.zone,
            self.distributor,
        )
        timing = Timing(self.start, self.end, self.minutes)
        return InterruptionRequest(timing, interruption, *wanted, self.reason, exclude)


class AmendmentIn(PlanIn):
    need_kw: PositiveKw | None = None
    end: Instant | None = None
    shift: Count | None = Field(None, description="Make replacements only in this shift.")
    readmit: _Codes | None = Field(None, description="Units that are no longer to be kept out.")

    @model_validator(mode="after")
    def _is_consistent(self) -> "AmendmentIn":
        if self.shift is not None and (self.need_kw or self.end):
            raise ValueError(Message("api.shift_only_to_replace"))
        if both := set(self.exclude or ()) & set(self.readmit or ()):
            raise ValueError(Message("api.excluded_and_readmitted", unit=min(both)))
        return self

    def to_amendment(self) -> Amendment:
        exclude, readmit = _once_each(self.exclude), _once_each(self.readmit)
        return Amendment(self.need_kw, self.end, self.shift, exclude, readmit)


class BalancingOut(Out):
    upward_need_mwh: float
    tertiary_need_mwh: float
    cost_without_eur: Decimal
    cost_with_eur: Decimal


class SkipOut(Out):
    unit: str
    reason: SkipReason
    detail: Message


class ShiftOut(PeriodOut):
    number: int
    dropped: bool
    need_kw: float | None
    ordered_kw: float
    counted_kw: float
    acknowledged_kw: float
    at_risk_kw: float
    cover_kw: float = Field(description="What counts towards the need, and is not at risk.")
    delivered_kw: float | None
    delivery_unknown_kw: float
    live: LiveOut | None = Field(description="Null unless the shift is running.")
    replace_by: datetime
    skipped: list[SkipOut]


class ActivationOut(PeriodOut):
    id: int | None = Field(description="Null in a dry run.")
    service: Service
    kind: ActivationKind
    need_kw: float | None
    units: list[str] | None
    exclude: list[str] | None
    shift_minutes: int | None
    option: Option | None = None
    use: Use | None = None
    balancing: BalancingOut | None = None
    zone: str | None = None
    distributor: str | None = None
    reason: str | None
    issued_at: datetime
    issued_by: str
    cancelled_at: datetime | None
    shifts: list[ShiftOut]
    orders: list[OrderOut]


class ActivationPlanned(ActivationOut, Warned):
    plan: str | None = None
    twin_id: int | None = Field(None, description="In a dry run, a live one that asks the same.")
    dry_run: bool = False


def activation_fields(view: ActivationView | PlannedActivation) -> Row:
    """Return the fields of `ActivationOut` or `ActivationPlanned`, which are all on one level."""
    if isinstance(view, PlannedActivation):
        return activation_fields(view.activation) | structs.asdict(view)
    return structs.asdict(view) | dict(view.terms)


class QueuedOut(EligibilityOut):
    position: int
    unit: str
    turns: int
    hours_served: float
    hours_to_serve: float
    skips: int
