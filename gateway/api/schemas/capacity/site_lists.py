"""The sites that an aggregator names for each year."""

from datetime import date

from pydantic import Field, model_validator

from gateway.api.schemas.capacity.qualification import Day
from gateway.api.schemas.fields import Out, ReasonIn, Warned
from gateway.capacity.participation.rules.site_lists import SiteListStatus


class SiteListIn(ReasonIn):
    received_on: Day | None = Field(
        None, description="For staff, with a `reason`: the day that it came. By default, today."
    )

    @model_validator(mode="after")
    def _explained(self) -> "SiteListIn":
        if self.received_on and not self.reason:
            raise ValueError("received_on needs a reason")
        return self


class ServiceYearOut(Out):
    unit: str
    provider: str
    year: int
    firm_kw: float = Field(description="From main auctions. If `missed`, it is auctioned again.")
    name_by: date
    status: SiteListStatus
    received_on: date | None


class SiteListOut(ServiceYearOut):
    cups: list[str] = Field(description="Those that were named.")
    unnamed_cups: list[str] = Field(description="Those in the unit that year, but not named.")


class SiteListStored(SiteListOut, Warned):
    pass
