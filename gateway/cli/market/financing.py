"""The inputs and the report of `relevo market financing`."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from adapters.files.market.demand import Demand, read_demand, whole_curve
from adapters.tables.options import ReadOptions
from dashboards.console.charts import Chart
from gateway.cli import flags
from gateway.cli.files import errors_naming, read_file, read_meter_file
from gateway.cli.market import drawing
from gateway.cli.market.amounts import amount
from gateway.cli.market.report import Figure, Kind, Report, Table
from gateway.cli.offline.k_file import k_for
from gateway.core.messages import Message
from gateway.market.rules import financing
from gateway.market.rules.financing import Charge, Segment, UnitPrice
from gateway.registry.rules.tariffs import Tariff
from gateway.settlement.rules.money import to_cents

_SEGMENT = (
    Figure("tariff", "Tariff", Kind.TEXT),
    Figure("period", "Period"),
    Figure("busbar_kwh", "At busbars\nkWh"),
    Figure("price_eur_per_kwh", "Price\nEUR/kWh", Kind.EUROS),
)
_PRICES = (*_SEGMENT, Figure("cost_eur", "Cost\nEUR", Kind.EUROS))
_CHARGES = (*_SEGMENT, Figure("amount_eur", "Amount\nEUR", Kind.EUROS))


@dataclass(frozen=True, slots=True)
class DemandReader:
    """How to read the system's hours."""

    options: ReadOptions
    year: int | None
    at_busbars: bool
    part_year: bool

    def read(self, path: Path, *, with_index: bool) -> Demand:
        reader = partial(
            read_demand,
            year=self.year,
            at_busbars=self.at_busbars,
            part_year=self.part_year,
            with_index=with_index,
        )
        return read_file(path, reader, self.options)


@dataclass(frozen=True, slots=True)
class Pricing:
    cost_eur: Decimal
    actual_cost_eur: Decimal
    charged_periods: frozenset[int]
    decimals: int


@dataclass(frozen=True, slots=True)
class Consumer:
    meter: Path
    tariff: Tariff
    k: Path | None


def pricing(cost_eur: str, actual_cost_eur: str | None, periods: str, decimals: int) -> Pricing:
    return Pricing(
        to_cents(Fraction(amount("--cost-eur", cost_eur, 2))),
        to_cents(Fraction(amount("--actual-cost-eur", actual_cost_eur or cost_eur, 2))),
        frozenset(map(int, periods.split(","))),
        decimals,
    )


def consumer(meter: Path | None, tariff: str | None, k: Path | None) -> Consumer | None:
    if meter and tariff:
        return Consumer(meter, flags.tariff(tariff), k)
    if meter or tariff or k:
        raise flags.wrong("financing", "market.flag_meter_and_tariff")
    return None


def report(
    tables: DemandReader,
    hours: Path,
    actual: Path | None,
    pricing: Pricing,
    consumer: Consumer | None,
) -> Report:
    expected = tables.read(hours, with_index=True)
    prices = financing.unit_prices(
        pricing.cost_eur,
        list(zip(expected.consumption, expected.coverage_indices, strict=True)),
        pricing.charged_periods,
        pricing.decimals,
    )
    warnings = list(expected.warnings)
    busbar_kwh = {segment: price.busbar_kwh for segment, price in prices.items()}
    if actual:
        consumed = tables.read(actual, with_index=False)
        busbar_kwh = financing.by_segment(consumed.consumption)
        warnings += consumed.warnings
    collected = financing.charges(busbar_kwh, prices)
    collected_eur = financing.total_eur(collected)
    summary: list[tuple[Figure, Any]] = [
        (_euros("cost_eur", "Expected cost"), pricing.cost_eur),
        (_euros("collected_eur", "Collected"), collected_eur),
        (_euros("actual_cost_eur", "Actual cost"), pricing.actual_cost_eur),
        (_euros("balance_eur", "Balance"), collected_eur - pricing.actual_cost_eur),
    ]
    rows = [(*s, p.busbar_kwh, p.price_eur_per_kwh, p.cost_eur) for s, p in prices.items()]
    listed = [Table("prices", "Unit prices", _PRICES, rows)]
    if actual:
        listed.append(_charges("collected", "Collected", collected))
    if consumer:
        billed = _bill(consumer, prices, tables.options, warnings)
        summary.append((_euros("charge_eur", "The consumer's charge"), financing.total_eur(billed)))
        listed.append(_charges("charges", "The consumer's charge", billed))
    title = "Financing of the capacity service"
    return Report(title, summary, listed, list(dict.fromkeys(warnings)), partial(_chart, prices))


def _bill(
    consumer: Consumer,
    prices: Mapping[Segment, UnitPrice],
    options: ReadOptions,
    warnings: list[Message],
) -> dict[Segment, Charge]:
    meter = read_meter_file(consumer.meter, options)
    warnings += meter.warnings
    with errors_naming(consumer.meter):
        readings = whole_curve(meter)
    k = k_for(meter.extent, consumer.k).loaded
    consumed = financing.metered(readings, consumer.tariff, k)
    return financing.charges(financing.by_segment(consumed), prices)


def _euros(key: str, heading: str) -> Figure:
    return Figure(key, f"{heading}, EUR", Kind.EUROS)


def _charges(key: str, title: str, billed: Mapping[Segment, Charge]) -> Table:
    rows = [(*s, c.busbar_kwh, c.price_eur_per_kwh, c.amount_eur) for s, c in billed.items()]
    return Table(key, title, _CHARGES, rows)


def _chart(prices: Mapping[Segment, UnitPrice]) -> Chart:
    per_mwh = {
        f"{tariff.removesuffix('TD')} P{period}": price.price_eur_per_kwh * 1000
        for (tariff, period), price in prices.items()
        if price.price_eur_per_kwh
    }
    return drawing.bars("EUR a MWh", per_mwh)
