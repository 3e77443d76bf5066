"""An auction's winning bids, and the sites that an aggregator names for each year of an award."""

from datetime import date
from typing import Any

from pydantic import Field, model_validator

from gateway.api.schemas.fields import Code, Day, In, Line, Out, ReasonIn, Warned
from gateway.api.schemas.registry import AwardIn, Changed, SupportedKind
from gateway.capacity.participation.rules.awards import WinningBid
from gateway.capacity.participation.rules.site_lists import SiteListStatus
from gateway.core.messages import Message
from gateway.registry.rules.records import Award

MAX_AWARDS_AT_ONCE = 100_000


class WinningBidIn(AwardIn):
    auction: Line = Field(description="With `bid`, it names the award: each is loaded only once.")
    bid: Line
    unit: Code
    provider: Code | None = Field(None, description="With `kind`, for a unit that is new.")
    kind: SupportedKind | None = None
    participant: Line | None = Field(None, description="The name of a provider that is new.")

    def to_winning_bid(self) -> WinningBid:
        award = Award(self.firm_kw, self.price_eur_per_mw_year, self.period, self.auction_kind)
        return WinningBid(
            self.auction, self.bid, self.unit, award, self.provider, self.kind, self.participant
        )


class AwardsIn(In):
    items: list[WinningBidIn] = Field(min_length=1, max_length=MAX_AWARDS_AT_ONCE)
    dry_run: bool = False


class AwardsStored(Changed):
    new_awards: int
    known_awards: int = Field(description="Those that were loaded already.")
    new_providers: list[str]
    new_units: list[str]
    how: dict[str, Any] = Field(description="How the file was read.")


class SiteListIn(ReasonIn):
    received_on: Day | None = Field(
        None, description="For staff, with a `reason`: the day that it came. By default, today."
    )

    @model_validator(mode="after")
    def _has_reason(self) -> "SiteListIn":
        if self.received_on and not self.reason:
            raise ValueError(Message("api.received_on_without_reason"))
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
