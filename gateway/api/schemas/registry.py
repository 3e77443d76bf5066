"""Providers, units and sites."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator
from stdnum.es import cups as cups_number

from adapters.modbus.devices import Device
from adapters.tables.limits import MAX_SITES
from gateway.api.schemas.fields import (
    Bound,
    Code,
    In,
    Instant,
    Kw,
    Line,
    Money,
    Out,
    Percent,
    PeriodIn,
    PositiveKw,
    Text,
    Warned,
)
from gateway.core.messages import Language, Message
from gateway.core.tax_details import valid_tax_id
from gateway.registry.rules.edits import Edit
from gateway.registry.rules.records import UNSUPPORTED_KINDS, AuctionKind, Dispatch, UnitKind
from gateway.registry.rules.tariffs import Tariff

_MOST_CONFIRMED = 200_000


def _cups(text: str) -> str:
    code: str = cups_number.compact(text)
    if code.isascii() and cups_number.is_valid(code):
        return code
    if len(code) in (20, 22) and code.isascii() and code.startswith("ES") and code[2:18].isdigit():
        letters = cups_number.calc_check_digits(code)
        if letters != code[18:20]:
            raise ValueError(
                Message("api.cups_check_letters", cups=code, given=code[18:20], letters=letters)
            )
    raise ValueError(Message("api.bad_cups"))


def _or_empty(value: Any) -> Any:
    return [] if value is None else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _supported_kind(kind: Any) -> Any:
    if kind not in list(UnitKind):
        raise ValueError(
            Message("api.bad_unit_kind", kinds=list(UnitKind), unsupported=UNSUPPORTED_KINDS)
        )
    return kind


SupportedKind = Annotated[UnitKind, BeforeValidator(_supported_kind)]

# The default of a field that may be left out, though not null. It is never read.
KEPT: Any = Field(default_factory=lambda: None)


class EditIn(In):
    """A field that is left out is kept, and null clears one."""

    valid_from: Instant | None = None
    valid_to: Instant | None = None

    def to_edit(self) -> Edit:
        named = self.model_fields_set - {"code", "valid_from", "valid_to"}
        return Edit(self.model_dump(include=named), self.valid_from, self.valid_to)


class DatedOut(Out):
    code: str
    valid_from: Bound
    valid_to: Bound


class ChangeOut(DatedOut):
    order_id: int | None = Field(
        None, description="Set if it changes what an order kept of a site."
    )
    old: dict[str, Any] | None = Field(description="The fields that change; null if it is added.")
    new: dict[str, Any] | None = Field(description="Their new values; null if it is retired.")


class Changed(Warned):
    changes: list[ChangeOut]
    dry_run: bool


class Contact(In):
    name: Line | None = None
    role: Line | None = None
    phone: Line | None = None
    email: Line | None = None
    language: Language = Field("es", description="Of its e-mail and SMS.")


class ProviderIn(EditIn):
    """A new provider needs `name`."""

    name: Line = KEPT
    tax_id: Annotated[Line, AfterValidator(valid_tax_id)] | None = None
    address: Text | None = None
    contacts: Annotated[list[Contact], Field(max_length=50), BeforeValidator(_or_empty)] = KEPT


class ProviderOut(DatedOut):
    name: str
    tax_id: str | None
    address: str | None
    contacts: list[Contact]


class ProviderStored(ProviderOut, Changed):
    pass


class AwardIn(PeriodIn):
    firm_kw: PositiveKw
    price_eur_per_mw_year: Money
    auction_kind: AuctionKind | None = Field(
        None, description="With `main`, an aggregation must name each year's sites."
    )


class UnitIn(EditIn):
    """A new unit needs `provider`, `kind` and `awards`. Its `dispatch` is `sites` by default."""

    provider: Code = KEPT
    kind: SupportedKind = KEPT
    awards: Annotated[list[AwardIn], Field(max_length=1000)] = KEPT
    dispatch: Dispatch = KEPT
    startup_minutes: Annotated[int, Field(strict=True, ge=0, le=10**5)] | None = Field(
        None, description="A thermal unit's declared start-up time: the notice of its tests."
    )
    zone: Line | None = Field(None, description="By which a capacity activation may pick it.")


class AwardOut(Out):
    firm_kw: float
    price_eur_per_mw_year: Decimal
    start: datetime
    end: datetime
    auction_kind: AuctionKind | None = None


class EligibilityOut(Out):
    provider: str
    kind: UnitKind
    zone: str | None
    firm_kw: float
    site_count: int
    eligible: bool
    ineligible_reasons: list[Message]


class UnitOut(EligibilityOut, DatedOut):
    dispatch: Dispatch
    startup_minutes: int | None
    awards: list[AwardOut]


class UnitStored(UnitOut, Changed):
    pass


class SiteIn(EditIn):
    """A new site needs `unit`, `cups`, `tariff` and `contracted_kw`."""

    unit: Code = KEPT
    cups: Annotated[Line, AfterValidator(_cups)] = KEPT
    tariff: Tariff = KEPT
    contracted_kw: Annotated[
        list[PositiveKw],
        Field(fail_fast=True),
        BeforeValidator(_as_list, json_schema_input_type=PositiveKw | list[PositiveKw]),
    ] = KEPT
    loss_percent: Percent | None = None
    weight: PositiveKw | None = None
    generation_kw: Kw | None = Field(
        None, description="The power of its own generation, so that it may export."
    )
    modbus: Device | None = Field(None, description="Only an admin sets it.")


class SiteRowIn(SiteIn):
    code: Code


class SitesIn(In):
    items: list[SiteRowIn] = Field(min_length=1, max_length=MAX_SITES)
    dry_run: bool = False


class SiteOut(DatedOut):
    unit: str
    provider: str | None
    cups: str
    tariff: Tariff
    contracted_kw: float | list[float]
    loss_percent: float | None
    weight: float | None
    generation_kw: float | None
    modbus: Device | None
    confirmed: bool = Field(
        description="Staff gave or confirmed its unit, CUPS, tariff and powers."
    )

    @field_validator("contracted_kw", mode="before")
    @classmethod
    def _as_given(cls, values: list[Decimal]) -> Decimal | list[Decimal]:
        return values[0] if len(values) == 1 else values


class SiteStored(SiteOut, Changed):
    pass


class SitesStored(Changed):
    created: int
    updated: int
    unchanged: int
    how: dict[str, Any] = Field(description="How the file was read.")


class ConfirmationIn(In):
    """Give `sites` or `unit`."""

    sites: list[Code] | None = Field(None, min_length=1, max_length=_MOST_CONFIRMED, fail_fast=True)
    unit: Code | None = None
    keys: list[Line] | None = Field(
        None,
        max_length=_MOST_CONFIRMED,
        fail_fast=True,
        description="Of the terms to confirm, from `GET /unconfirmed-sites`. By default, the terms "
        "that each site has now.",
    )
    dry_run: bool = False

    @model_validator(mode="after")
    def _sites_or_unit(self) -> "ConfirmationIn":
        if (self.sites is None) == (self.unit is None):
            raise ValueError(Message("api.sites_or_unit"))
        return self


class Confirmed(Changed):
    confirmed: int = Field(description="How many sites had terms confirmed.")
    still_unconfirmed: list[str] = Field(description="Those that have other terms to confirm.")


class UnconfirmedTermsOut(Out):
    key: str
    unit: str
    valid_from: Bound
    valid_to: Bound
    cups: str
    tariff: Tariff
    contracted_kw: list[float]
    generation_kw: float | None
    replaces: dict[str, Any] = Field(
        description="Each term that the provider gave, with the confirmed value before it, if any."
    )
    order_id: int | None = Field(description="Set if only this order has these terms.")


class UnconfirmedSiteOut(Out):
    code: str
    terms: list[UnconfirmedTermsOut]
