"""Providers, units and sites."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator
from stdnum.es import cups as cups_number

from adapters.modbus.devices import Device
from gateway.api.schemas.fields import (
    Bound,
    Code,
    In,
    Instant,
    Line,
    Money,
    Out,
    Percent,
    PeriodIn,
    PositiveKw,
    Text,
    Warned,
)
from gateway.rules.errors import InvalidError
from gateway.rules.registry import Award, Dispatch, Site, Unit, UnitKind, check_contracted_kw
from gateway.rules.tariffs import Tariff
from gateway.services.dating import Dates
from gateway.services.sites import Registration

MAX_SITES_AT_ONCE = 200_000


def _cups(text: str) -> str:
    code: str = cups_number.compact(text)
    if code.isascii() and cups_number.is_valid(code):
        return code
    if len(code) in (20, 22) and code.isascii() and code.startswith("ES") and code[2:18].isdigit():
        letters = cups_number.calc_check_digits(code)
        if letters != code[18:20]:
            raise ValueError(
                f"the CUPS {code} has the check letters {code[18:20]}, but its digits give "
                f"{letters}; look for a typing mistake"
            )
    raise ValueError("a CUPS is ES, 16 digits, 2 check letters and perhaps a suffix such as 0F")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class DatedIn(In):
    valid_from: Instant | None = None
    valid_to: Instant | None = None

    @property
    def dates(self) -> Dates:
        return Dates(self.valid_from, self.valid_to)


class DatedOut(Out):
    code: str
    valid_from: Bound
    valid_to: Bound


class Contact(In):
    name: Line | None = None
    role: Line | None = None
    phone: Line | None = None
    email: Line | None = None


class ProviderIn(DatedIn):
    name: Line
    tax_id: Line | None = None
    address: Text | None = None
    contacts: list[Contact] = Field(default=[], max_length=50)


class ProviderOut(DatedOut):
    name: str
    tax_id: str | None
    address: str | None
    contacts: list[Contact]


class ProviderStored(ProviderOut, Warned):
    pass


class AwardIn(PeriodIn):
    firm_kw: PositiveKw
    price_eur_per_mw_year: Money


class UnitIn(DatedIn):
    provider: Code
    kind: UnitKind
    awards: list[AwardIn] = Field(max_length=1000)
    dispatch: Dispatch = Dispatch.SITES
    startup_minutes: Annotated[int, Field(strict=True, ge=0, le=10**5)] | None = Field(
        None, description="A thermal unit's declared start-up time: the notice of its tests."
    )

    @model_validator(mode="after")
    def _only_thermal_starts_up(self) -> "UnitIn":
        if self.startup_minutes is not None and self.kind is not UnitKind.THERMAL:
            raise ValueError("startup_minutes is for thermal units; leave it out")
        return self

    def to_unit(self, code: str) -> Unit:
        awards = (Award(a.firm_kw, a.price_eur_per_mw_year, a.period) for a in self.awards)
        return Unit(
            code, self.provider, self.kind, tuple(awards), self.dispatch, self.startup_minutes
        )


class AwardOut(Out):
    firm_kw: float
    price_eur_per_mw_year: Decimal
    start: datetime
    end: datetime


class EligibilityOut(Out):
    provider: str
    kind: UnitKind
    firm_kw: float
    site_count: int
    eligible: bool
    ineligible_reasons: list[str]


class UnitOut(EligibilityOut, DatedOut):
    dispatch: Dispatch
    startup_minutes: int | None
    awards: list[AwardOut]


class UnitStored(UnitOut, Warned):
    pass


class SiteIn(DatedIn):
    unit: Code
    cups: Annotated[Line, AfterValidator(_cups)]
    tariff: Tariff
    contracted_kw: Annotated[
        list[PositiveKw],
        BeforeValidator(_as_list, json_schema_input_type=PositiveKw | list[PositiveKw]),
    ]
    loss_percent: Percent | None = None
    weight: PositiveKw | None = None
    modbus: Device | None = Field(None, description="Only an admin sets it.")

    @model_validator(mode="after")
    def _one_per_period(self) -> "SiteIn":
        try:
            check_contracted_kw(self.tariff, self.contracted_kw)
        except InvalidError as error:
            raise ValueError(error.detail) from None
        return self

    def to_registration(
        self, code: str, row: int | None = None, line: int | None = None
    ) -> Registration:
        site = Site(code, self.tariff, tuple(self.contracted_kw), self.loss_percent, self.weight)
        return Registration(site, self.unit, self.cups, self.dates, self.modbus, row, line)


class SiteRowIn(SiteIn):
    code: Code


class SitesIn(In):
    items: list[SiteRowIn] = Field(min_length=1, max_length=MAX_SITES_AT_ONCE)
    dry_run: bool = False


class SiteOut(DatedOut):
    unit: str
    provider: str | None
    cups: str
    tariff: Tariff
    contracted_kw: float | list[float]
    loss_percent: float | None
    weight: float | None
    modbus: Device | None

    @field_validator("contracted_kw", mode="before")
    @classmethod
    def _as_given(cls, values: list[Decimal]) -> Decimal | list[Decimal]:
        return values[0] if len(values) == 1 else values


class SiteStored(SiteOut, Warned):
    pass


class SitesStored(Warned):
    created: int
    updated: int
    how: dict[str, Any] = Field(description="How the file was read.")
    dry_run: bool
