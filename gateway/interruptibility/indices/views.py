"""A contract's indices and the hours behind them, as a caller may see them."""

from dataclasses import asdict
from datetime import datetime

from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.database.queries import attributes
from gateway.core.periods import HOUR, Period, floor
from gateway.interruptibility.contracts import contracts, exclusions
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.rules import monthly_programmes, outages, usage
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.contracts.rules.usage import Allowance
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.indices import tallies
from gateway.interruptibility.indices.rules import indices as index_rules
from gateway.interruptibility.indices.rules.indices import Finding, Findings, Index
from gateway.interruptibility.indices.rules.tallies import Hour, is_available
from gateway.interruptibility.indices.tallies import Basis, Month
from gateway.metering import withholding
from gateway.registry import scope
from gateway.schedules.rules.unavailabilities import Claim
from gateway.schedules.store import unavailabilities

_WITHHELD: Row = {"kwh": None, "fiscal": False, "available": None}
_FIGURES = ("value", "projected", "room_kwh", "needed_kw")


async def get(gateway: Gateway, caller: Caller, code: str) -> Row:
    async with gateway.read() as tx:
        return (await _describe(tx, caller, [await contracts.find(tx, caller, code)]))[0]


async def search(gateway: Gateway, caller: Caller, page: Page, where: ContractFilter) -> list[Row]:
    async with gateway.read() as tx:
        return await _describe(tx, caller, await contracts.visible(tx, caller, where, page))


async def hours(
    gateway: Gateway, caller: Caller, code: str, page: Page, window: Period
) -> list[Row]:
    """List the hours behind a contract's indices, and those to come with their programmes."""
    first = floor(max(window.start, page.after + HOUR) if page.after else window.start, HOUR)
    found: list[Row] = []
    async with gateway.read() as tx:
        contract = await contracts.find(tx, caller, code)
        held = (await scope.unit_periods(tx, caller, [contract.unit]))[contract.unit]
        hidden = await withholding.of_unit(tx, caller, contract.unit, contract.delivery)
        for basis in await tallies.bases(tx, [contract]):
            if len(found) < page.fetch and basis.month.overlaps(window) and first < basis.month.end:
                found += [
                    _hour(contract, basis, start, hour)
                    | (_WITHHELD if any(start in each for each in hidden) else {})
                    for start, hour in (await tallies.hours(tx.conn, basis)).items()
                    if first <= start < window.end and any(start in each for each in held)
                ]
    return found[: page.fetch]


async def _describe(tx: Transaction, caller: Caller, found: list[Contract]) -> list[Row]:
    """Show contracts' indices. A provider sees its own months, and the whole if it is last."""
    units = [contract.unit for contract in found]
    tallied = await tallies.of_contracts(tx, found)
    judged = await tallies.findings(tx, found, tallied)
    held = await scope.unit_periods(tx, caller, units)
    booked = await contract_store.bookings(tx.conn, [contract.code for contract in found])
    planned = await unavailabilities.accepted(tx.conn, units, Claim.PLANNED)
    undecided = await unavailabilities.undecided(tx.conn, units)
    excluded = await exclusions.in_force(tx, found)

    described = []
    for contract, record in zip(found, await contracts.describe(tx, found), strict=True):
        findings, months = judged[contract.code], tallied[contract.code]
        *monthly, in_all = usage.allowances(contract, booked[contract.code], contract.months)
        hidden = await withholding.of_unit(tx, caller, contract.unit, contract.delivery)
        whole = {
            "indices": [_finding(each, is_withheld=bool(hidden)) for each in findings.delivery],
            **_order_hours(in_all),
            "planned_outage_hours": outages.planned_hours(contract, planned[contract.unit]),
            "most_planned_outage_hours": outages.most_planned_hours(contract),
            "undecided_claims": sum(
                each.overlaps(contract.delivery) for each in undecided[contract.unit]
            ),
            "excluded": excluded.get(contract.code),
        }
        shown = {
            "as_of": tx.now,
            "months": [
                _month(month, findings, hidden, tx.now) | _order_hours(allowance)
                for month, allowance in zip(months, monthly, strict=True)
                if any(each.overlaps(month.basis.month) for each in held[contract.unit])
            ],
            "delivery": whole if caller.provider in (None, record["provider"]) else None,
        }
        described.append(record | shown)
    return described


def _month(month: Month, findings: Findings, hidden: list[Period], now: datetime) -> Row:
    period, sums = month.basis.month, month.sums
    is_withheld = any(map(period.overlaps, hidden))
    return {
        "start": period.start,
        "end": period.end,
        "hours": period.length // HOUR,
        "left_out_hours": sum(each.length // HOUR for each in month.basis.left_out),
        "indices": [_finding(f, is_withheld=is_withheld) for f in findings.months.get(period, [])],
        "programme": {
            "deadline": monthly_programmes.deadline(period.start),
            "state": monthly_programmes.punctuality(
                period, sums.on_time_hours, sums.sent_hours, now
            ),
            "sent_hours": sums.sent_hours,
            "on_time_hours": sums.on_time_hours,
        },
    }


def _finding(finding: Finding, *, is_withheld: bool) -> Row:
    index, product = finding.index, finding.product
    shown = attributes(finding, "index", "product", "outcome", "value") | asdict(finding.outlook)
    is_withheld &= index is not Index.COMMUNICATIONS
    for name in _FIGURES:
        shown[name] = None if is_withheld or shown[name] is None else float(shown[name])
    return shown | {
        "threshold": float(finding.threshold),
        "unit": "kw" if index_rules.is_mean(index, product) else "percent",
        "strict": index_rules.is_strict(index, product),
        "final": finding.is_final,
    }


def _hour(contract: Contract, basis: Basis, start: datetime, hour: Hour) -> Row:
    is_judged = Product.LARGE in contract.products and not hour.is_left_out
    return attributes(hour, "in_period_6", "kwh", "programme_kwh", "communications") | {
        "start": start,
        "end": start + HOUR,
        "fiscal": hour.is_fiscal,
        "available": is_available(hour, basis.levels) if is_judged else None,
        "excused": hour.is_excused,
        "left_out": hour.is_left_out,
    }


def _order_hours(allowance: Allowance) -> Row:
    return {"ordered_hours": allowance.used / HOUR, "most_ordered_hours": allowance.most // HOUR}
