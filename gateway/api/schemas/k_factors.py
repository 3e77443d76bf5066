"""K, the factor of the losses."""

from datetime import datetime
from typing import Any

from pydantic import Field

from gateway.api.schemas.fields import FaultOut, In, KFactor, PeriodIn, PeriodOut, Warned
from gateway.api.schemas.metering import Revising


class KPeriodIn(PeriodIn):
    k: KFactor


class KIn(In):
    periods: list[KPeriodIn] = Field(min_length=1)
    estimated: bool = False


class KStored(Revising, PeriodOut, Warned):
    quarter_hours: int = Field(description="How many took effect.")
    estimated: bool
    upload_id: int | None
    errors: list[FaultOut] = Field(description="What was set aside. The rest is loaded.")
    how: dict[str, Any] = Field(description="How the file was read.")


class KOut(PeriodOut):
    k: float
    estimated: bool
    received_at: datetime
