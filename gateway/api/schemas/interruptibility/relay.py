"""Under-frequency events, and each relay's trip."""

from datetime import datetime
from decimal import Decimal

from pydantic import Field, model_validator

from gateway.api.schemas.fields import Code, In, Instant, Out, PeriodOut, Text
from gateway.api.schemas.orders import DecisionOut, GenerationOut, MeasuredOut
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.interruptibility.verification.rules.relay import USUAL_LENGTH, Event
from gateway.orders.rules.verification import Verdict

_MOST_CONTRACTS = 1000


class RelayEventIn(In):
    start: Instant = Field(description="When the relays should have tripped.")
    end: Instant | None = Field(None, description="When load could return; else 5 minutes later.")
    frequency_hz: Decimal = Field(ge=40, lt=50, decimal_places=3, description="At its lowest.")
    contracts: list[Code] = Field(
        min_length=1, max_length=_MOST_CONTRACTS, description="Those that should have tripped."
    )
    signals: list[Code] = Field(
        [], max_length=_MOST_CONTRACTS, description="Those of them whose relay's signal came."
    )
    note: Text | None = Field(None, description="These contracts' providers can read it.")

    @model_validator(mode="after")
    def _signals_are_expected(self) -> "RelayEventIn":
        if others := sorted(set(self.signals) - set(self.contracts)):
            raise ValueError(Message("api.signal_without_contract", contract=others[0]))
        return self

    def to_event(self) -> Event:
        period = Period(self.start, self.end or self.start + USUAL_LENGTH)
        return Event(period, round(self.frequency_hz, 3), self.note)

    @property
    def signalled(self) -> dict[str, bool]:
        return {code: code in self.signals for code in self.contracts}


class TripOut(Out):
    contract: str
    provider: str
    verdict: Verdict
    final: bool = Field(description="Only an operator's decision makes it so.")
    summary: Message
    signalled: bool
    metering_suspect: bool = Field(False, description="Its telemetry is doubted, or was lowered.")
    pmax_kw: float
    consumption: list[MeasuredOut]
    generation: list[GenerationOut]
    decision: DecisionOut | None = None


class RelayEventSummaryOut(PeriodOut):
    id: int
    frequency_hz: float
    note: str | None
    recorded_at: datetime
    recorded_by: str
    trips_total: int
    trips_undecided: int
    trips_failed: int


class RelayEventOut(RelayEventSummaryOut):
    trips: list[TripOut]
