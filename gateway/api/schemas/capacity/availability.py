"""Availability over the stress hours, and the columns of its exports."""

from decimal import Decimal
from typing import Annotated

from fastapi import Depends, Query
from pydantic import Field

from adapters.tables.export import Column, Kind
from gateway.api.schemas.exports import Layout, columns
from gateway.api.schemas.fields import Code, Out, PeriodOut
from gateway.capacity.availability.rules.projection import AvailabilityWarning
from gateway.capacity.availability.views import AvailabilityFilter
from gateway.core.database.connections import Row
from gateway.core.periods import EARLIEST, LATEST
from gateway.metering.rules.meter_readings import Source
from gateway.orders.rules.finality import Wait
from gateway.registry.rules.records import UnitKind

Year = Annotated[
    int | None, Query(ge=EARLIEST.year, lt=LATEST.year, description="By default, this one.")
]


async def _filter(
    year: Year = None,
    provider: Code | None = None,
    warning: Annotated[list[AvailabilityWarning] | None, Query()] = None,
) -> AvailabilityFilter:
    return AvailabilityFilter(year, provider, tuple(warning or ()))


TheFilter = Annotated[AvailabilityFilter, Depends(_filter)]


class AvailabilityOut(Out):
    unit: str
    provider: str = Field(description="Who is billed for the year.")
    kind: UnitKind
    year: int
    firm_kw: float
    price_eur_per_mw_year: Decimal = Field(description="The weighted mean, shown to the cent.")
    share_of_year: float = Field(description="Of its stress hours, those with an award.")
    available_kw: float | None = Field(description="The mean over the known hours.")
    sites_unnamed: bool = Field(description="They were not named in time, so hours count as nil.")
    counts_ordered_hours: bool
    with_ordered_kw: float | None
    without_ordered_kw: float | None
    stress_hours: int = Field(description="That have ended, and count.")
    known_hours: int
    final_hours: int = Field(description="Known for good.")
    ordered_hours: int
    remaining_hours: int
    coverage_percent: float | None
    final: bool
    waiting_for: list[Wait] = Field(description="What keeps it from being final.")
    warning: AvailabilityWarning | None
    penalty_eur: Decimal | None = Field(description="On the mean so far. Negative when owed.")
    needed_kw: float | None = Field(description="In the remaining hours, for no penalty.")
    expected_kw: float | None = Field(description="In them: as declared, or as of late.")
    projected_kw: float | None
    projected_penalty_eur: Decimal | None


class _MeteredOut(Out):
    metered_kwh: float | None
    source: Source | None = Field(description="The weakest.")
    estimated: bool


class StressHourOut(_MeteredOut, PeriodOut):
    firm_kw: float
    available_kw: float | None
    final: bool
    counted: bool
    orders: list[int]
    sites: int
    sites_unknown: int
    net_kw: float | None
    unavailable_kw: float | None
    unavailabilities: list[int]


class AvailabilityWithHours(AvailabilityOut):
    hours: list[StressHourOut] = Field(description="Those that have ended.")


class SiteHourOut(_MeteredOut):
    site: str
    loss_percent: float
    k: float = Field(description="The hour's mean. Each quarter-hour takes its own.")
    busbar_kwh: float | None


def _ids_as_text(hour: Row) -> Row:
    return hour | {name: list(map(str, hour[name])) for name in ("orders", "unavailabilities")}


UNITS = Layout(
    "Availability",
    [
        *columns(Kind.TEXT, "unit provider kind"),
        *columns(Kind.NUMBER, "year firm_kw available_kw with_ordered_kw without_ordered_kw"),
        *columns(Kind.NUMBER, "stress_hours known_hours final_hours ordered_hours"),
        *columns(Kind.NUMBER, "coverage_percent share_of_year"),
        *columns(Kind.MONEY, "price_eur_per_mw_year penalty_eur"),
        Column("final", Kind.BOOLEAN),
        Column("warning"),
        *columns(Kind.NUMBER, "remaining_hours needed_kw expected_kw projected_kw"),
        Column("projected_penalty_eur", Kind.MONEY),
        Column("waiting_for"),
    ],
)
HOURS = Layout(
    "Stress hours",
    [
        *columns(Kind.TIME, "start end"),
        *columns(Kind.NUMBER, "firm_kw available_kw metered_kwh net_kw unavailable_kw"),
        *columns(Kind.NUMBER, "sites sites_unknown"),
        Column("source"),
        *columns(Kind.BOOLEAN, "estimated final counted"),
        *columns(Kind.TEXT, "orders unavailabilities"),
    ],
    _ids_as_text,
)
