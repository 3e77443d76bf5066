"""Stress hours, programmes and unavailabilities."""

from datetime import datetime
from typing import Any

from pydantic import Field

from gateway.api.schemas.fields import In, Kw, PeriodIn, PeriodOut, PositiveKw, Text, Warned


class StressHoursIn(In):
    periods: list[PeriodIn]


class StressHoursOut(Warned):
    year: int
    hours: float
    periods: list[PeriodOut]


class StressHoursStored(StressHoursOut):
    how: dict[str, Any] = Field(description="How the file was read.")
    dry_run: bool


class ProgrammePeriodIn(PeriodIn):
    kw: Kw


class ProgrammeIn(In):
    periods: list[ProgrammePeriodIn]


class ProgrammePeriodOut(PeriodOut):
    kw: float


class _Programme(PeriodOut):
    unit: str
    received_at: datetime
    received_by: str
    upload_id: int | None
    periods: list[ProgrammePeriodOut]


class ProgrammeOut(_Programme):
    id: int


class ProgrammeStored(_Programme, Warned):
    id: int | None = Field(description="Null in a dry run.")
    total_kwh: float
    how: dict[str, Any] = Field(description="How the file was read.")
    dry_run: bool


class UnavailabilityIn(PeriodIn):
    reason: Text
    unavailable_kw: PositiveKw | None = None


class UnavailabilityOut(PeriodOut):
    id: int
    unit: str
    reason: str
    unavailable_kw: float | None
    declared_at: datetime
    declared_by: str
    withdrawn_at: datetime | None


class UnavailabilityStored(UnavailabilityOut):
    affected_orders: list[int]
