"""The kinds of value that the interface takes and gives, and the bases of its models."""

import re
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, Generic, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, EARLIEST, LATEST, Period, parse_instant
from gateway.metering.rules.meter_readings import MAX_KW
from gateway.registry.rules.records import CODE_PATTERN, is_code

MAX_ID = 2**63 - 1
USER_NAME_PATTERN = r"[a-z0-9][a-z0-9._@-]{0,63}"
_MOST_DECIMALS = 30
_LOST_PLUS = re.compile(r"(T[\d:.]+) (\d\d:?\d\d)$")  # a query string turns + into a space
_THOUSANDS_OR_DECIMALS = re.compile(r"\s*\+?([1-9]\d{0,2})[.,](\d{3})\s*")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")

T = TypeVar("T")


def _instant(value: Any) -> datetime:
    if not isinstance(value, str):
        raise ValueError(Message("api.time_not_text"))
    return parse_instant(_LOST_PLUS.sub(r"\1+\2", value))


def _code(value: str) -> str:
    if not is_code(value):
        raise ValueError(Message("api.bad_code"))
    return value


def _printable(value: Any) -> Any:
    if isinstance(value, str) and _UNPRINTABLE.search(value):
        raise ValueError(Message("api.control_character"))
    return value


def _few_decimals(value: Decimal) -> Decimal:
    exponent = value.as_tuple().exponent
    if not isinstance(exponent, int) or abs(exponent) > _MOST_DECIMALS:
        raise ValueError(Message("api.too_many_decimals", most=_MOST_DECIMALS))
    return Decimal(f"{value:f}")


def _unambiguous(value: Any) -> Any:
    if isinstance(value, str) and (match := _THOUSANDS_OR_DECIMALS.fullmatch(value)):
        whole, rest = match.groups()
        decimals = rest[:2] if rest.endswith("0") else f"{rest}0"
        raise ValueError(
            Message("api.ambiguous_number", value=value, whole=whole, rest=rest, decimals=decimals)
        )
    return value


def _within_years(day: date) -> date:
    if not EARLIEST.year <= day.year < LATEST.year:
        raise ValueError(
            Message("api.day_outside_years", first=EARLIEST.year, last=LATEST.year - 1)
        )
    return day


def _none_if_unbounded(value: Any) -> Any:
    return None if value in (ALWAYS.start, ALWAYS.end) else value


def require_in_order(start: datetime, end: datetime) -> None:
    """Refuse a period that ends too soon, with the error that a validator must raise."""
    try:
        Period(start, end)
    except InvalidError as error:
        raise ValueError(error.message) from None


Instant = Annotated[datetime, BeforeValidator(_instant)]
Day = Annotated[date, AfterValidator(_within_years)]
Code = Annotated[
    str, AfterValidator(_code), WithJsonSchema({"type": "string", "pattern": f"^{CODE_PATTERN}$"})
]
UserName = Annotated[str, Field(pattern=f"^{USER_NAME_PATTERN}$")]
Line = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(_printable)]
Text = Annotated[str, Field(min_length=1, max_length=2000), BeforeValidator(_printable)]
FewDecimals = AfterValidator(_few_decimals)
Kw = Annotated[Decimal, Field(ge=0, le=MAX_KW), FewDecimals]
PositiveKw = Annotated[Decimal, Field(gt=0, le=MAX_KW), FewDecimals]
Money = Annotated[Decimal, Field(ge=0, le=10**12), FewDecimals, BeforeValidator(_unambiguous)]
Percent = Annotated[Decimal, Field(ge=0, le=100), FewDecimals]
KFactor = Annotated[Decimal, Field(gt=-1, le=20), FewDecimals]
Count = Annotated[int, Field(strict=True, ge=1, le=2**31 - 1)]
RecordId = Annotated[int, Field(strict=True, ge=1, le=MAX_ID)]
Bound = Annotated[datetime | None, BeforeValidator(_none_if_unbounded)]


class In(BaseModel):
    """A request's body. Unknown fields are refused, to catch typing mistakes."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)


class PeriodIn(In):
    start: Instant
    end: Instant

    @property
    def period(self) -> Period:
        return Period(self.start, self.end)

    def other_fields(self, *left_out: str) -> dict[str, Any]:
        """Return the fields by name, but for `start`, `end` and those `left_out`."""
        return self.model_dump(exclude={"start", "end", *left_out})

    @model_validator(mode="after")
    def _in_order(self) -> "PeriodIn":
        require_in_order(self.start, self.end)
        return self


class ReasonIn(In):
    reason: Text | None = None


def reason_in(body: ReasonIn | None) -> str | None:
    return body.reason if body else None


class GroundsIn(In):
    reason: Text


class Out(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class PeriodOut(Out):
    start: datetime
    end: datetime


class Warned(Out):
    warnings: list[Message] = []


class FaultOut(Out):
    detail: Message
    field: str | None = None
    line: int | None = None
    row: int | None = None


class Listing(Out, Generic[T]):
    items: list[T]
    next: str | None = Field(description="Pass it as `cursor` for the next page; null at the end.")
