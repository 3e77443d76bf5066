"""Stress hours, programmes and unavailabilities."""

from datetime import datetime

from gateway.api.schemas.fields import In, Kw, PeriodIn, PeriodOut, PositiveKw, Text, Warned


class StressHoursIn(In):
    periods: list[PeriodIn]


class StressHoursOut(Warned):
    year: int
    hours: float
    periods: list[PeriodOut]


class ProgrammePeriodIn(PeriodIn):
    kw: Kw


class ProgrammeIn(In):
    periods: list[ProgrammePeriodIn]


class ProgrammePeriodOut(PeriodOut):
    kw: float


class ProgrammeOut(PeriodOut):
    id: int
    unit: str
    received_at: datetime
    received_by: str
    upload_id: int | None
    periods: list[ProgrammePeriodOut]


class ProgrammeStored(ProgrammeOut, Warned):
    pass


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
