"""What interruptions are paid by: hourly prices, and each option's factor k."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated

from pydantic import Field

from gateway.api.schemas.fields import FewDecimals, In, PeriodIn, PeriodOut, Warned
from gateway.interruptibility.settlement.rules.prices import MOST_EUR_PER_MWH, MOST_HOURS
from gateway.orders.rules.duties import Option


class OptionFactorsIn(PeriodIn):
    """For a delivery period."""

    k: dict[Option, Annotated[Decimal, Field(ge=0, le=100), FewDecimals]] = Field(min_length=1)


class OptionFactorsStored(PeriodOut):
    k: dict[Option, Decimal]


class OptionFactorOut(PeriodOut):
    id: int
    option: Option
    k: Decimal
    replaced: bool = Field(description="A later one covers all its period.")
    recorded_at: datetime
    recorded_by: str


class PriceIn(PeriodIn):
    eur_per_mwh: Annotated[Decimal, Field(ge=-MOST_EUR_PER_MWH, le=MOST_EUR_PER_MWH), FewDecimals]


class PricesIn(In):
    periods: list[PriceIn] = Field(min_length=1, max_length=MOST_HOURS)


class PricesStored(PeriodOut, Warned):
    """The counts are of hours."""

    added: int
    corrected: int
    unchanged: int
    upload_id: int | None
    dry_run: bool


class PriceOut(PeriodOut):
    eur_per_mwh: Decimal
    recorded_at: datetime
    recorded_by: str
