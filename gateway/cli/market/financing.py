"""The inputs and the report of `relevo market financing`."""

from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from typing import Any

from adapters.files.market.demand import read_demand, whole_curve
from adapters.tables.options import ReadOptions
from dashboards.console.charts import Chart
from gateway.cli import flags
from gateway.cli.files import errors_naming, read_file, read_meter_file
from gateway.cli.market import drawing
from gateway.cli.market.commands import FinancingFlags
from gateway.cli.market.report import Figure, Kind, Report, Table
from gateway.cli.offline.k_file import k_for
from gateway.market.rules import financing
from gateway.market.rules.financing import Charge, Segment, UnitPrice
from gateway.settlement.rules.money import to_cents

_SEGMENT = (
    Figure("tariff", "Tariff", Kind.TEXT),
    Figure("period", "Period"),
    Figure("busbar_kwh", "At busbars\nkWh"),
    Figure("price_eur_per_kwh", "Price\nEUR/kWh", Kind.EUROS),
)
_PRICES = (*_SEGMENT, Figure("cost_eur", "Cost\nEUR", Kind.EUROS))
_CHARGES = (*_SEGMENT, Figure("amount_eur", "Amount\nEUR", Kind.EUROS))


def report(given: FinancingFlags, options: ReadOptions) -> Report:
    cost_eur = actual_cost_eur = to_cents(Fraction(given.cost_eur))
    if typed := given.actual_cost_eur:
        actual_cost_eur = to_cents(Fraction(flags.amount("--actual-cost-eur", typed, 2)))
    tariff = flags.tariff(given.tariff) if given.meter and given.tariff else None
    if not tariff and (given.meter or given.tariff or given.k):
        raise flags.wrong("financing", "market.flag_meter_and_tariff")
    read = partial(
        read_demand, year=given.year, at_busbars=given.at_busbars, part_year=given.part_year
    )
    expected = read_file(given.hours, partial(read, with_index=True), options)
    hours = list(zip(expected.consumption, expected.coverage_indices, strict=True))
    periods = frozenset(map(int, given.periods.split(",")))
    prices = financing.unit_prices(cost_eur, hours, periods, given.decimals)
    warnings = list(expected.warnings)
    busbar_kwh = {segment: price.busbar_kwh for segment, price in prices.items()}
    if given.actual:
        consumed = read_file(given.actual, partial(read, with_index=False), options)
        busbar_kwh = financing.by_segment(consumed.consumption)
        warnings += consumed.warnings
    collected = financing.charges(busbar_kwh, prices)
    collected_eur = financing.total_eur(collected)
    summary: list[tuple[Figure, Any]] = [
        (_euros("cost_eur", "Expected cost"), cost_eur),
        (_euros("collected_eur", "Collected"), collected_eur),
        (_euros("actual_cost_eur", "Actual cost"), actual_cost_eur),
        (_euros("balance_eur", "Balance"), collected_eur - actual_cost_eur),
    ]
    rows = [(*s, p.busbar_kwh, p.price_eur_per_kwh, p.cost_eur) for s, p in prices.items()]
    listed = [Table("prices", "Unit prices", _PRICES, rows)]
    if given.actual:
        listed.append(_charges("collected", "Collected", collected))
    if given.meter and tariff:
        meter = read_meter_file(given.meter, options)
        warnings += meter.warnings
        with errors_naming(given.meter):
            readings = whole_curve(meter)
        metered = financing.metered(readings, tariff, k_for(meter.extent, given.k).loaded)
        billed = financing.charges(financing.by_segment(metered), prices)
        summary.append((_euros("charge_eur", "The consumer's charge"), financing.total_eur(billed)))
        listed.append(_charges("charges", "The consumer's charge", billed))
    title = "Financing of the capacity service"
    return Report(title, summary, listed, list(dict.fromkeys(warnings)), partial(_chart, prices))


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
