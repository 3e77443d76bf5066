"""The columns of each export. Their names are those of the interface's fields."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from msgspec import structs

from adapters.tables.export import Column, Kind, Sheet
from gateway.activations.records import OrderView
from gateway.core.database.connections import Row


@dataclass(frozen=True, slots=True)
class Layout:
    title: str
    columns: Sequence[Column]
    flatten: Callable[[Any], Row] = dict

    def cells(self, item: object) -> list[Any]:
        flat = self.flatten(item)
        return [_cell(flat[column.header], column.kind) for column in self.columns]

    def sheet(self, rows: Iterable[Sequence[Any]]) -> Sheet:
        return Sheet(self.title, self.columns, rows)

    def sheet_of(self, items: Iterable[object]) -> Sheet:
        return self.sheet(map(self.cells, items))


def _cell(value: Any, kind: Kind) -> Any:
    if isinstance(value, list):
        return " ".join(value)
    is_stored_time = kind is Kind.TIME and isinstance(value, str)  # in a verdict's document
    return datetime.fromisoformat(value) if is_stored_time else value


def columns(kind: Kind, headers: str) -> list[Column]:
    return [Column(header, kind) for header in headers.split()]


def _order(order: OrderView) -> Row:
    own = {"order_id": order.id, "first_acknowledged_at": order.first_acknowledged_at}
    return structs.asdict(order) | order.verification | own | {"reduce_kw": order.reduce_kw}


def _site(site: Row) -> Row:
    powers, device = site["contracted_kw"], site["modbus"] or {}
    by_period = dict(enumerate(powers, 1)) if len(powers) > 1 else {}
    return (
        site
        | {"contracted_kw": None if by_period else powers[0]}
        | {f"contracted_p{n}_kw": by_period.get(n) for n in range(1, 7)}
        | {header: device.get(header.removeprefix("modbus_")) for header, _ in _DEVICE}
    )


def _health(site: Row) -> Row:
    return site if site["last_seen_at"] else site | {"gaps": None, "gap_seconds": None}


def _consumption(item: Row) -> Row:
    quality = "estimated" if item["estimated"] else "real"
    return item | {"quality": None if item["kwh"] is None else quality}


def _audit(entry: Row) -> Row:
    return entry | {"details": json.dumps(entry["details"], ensure_ascii=False)}


_PERIOD = columns(Kind.TIME, "start end")
_DEVICE = [
    *columns(Kind.TEXT, "modbus_template modbus_transport modbus_host"),
    *columns(Kind.NUMBER, "modbus_port modbus_device_id"),
    *columns(Kind.TEXT, "modbus_serial_port modbus_parity modbus_word_order"),
    *columns(Kind.NUMBER, "modbus_baud_rate modbus_stop_bits modbus_poll_seconds"),
    *columns(Kind.NUMBER, "modbus_timeout_seconds modbus_ct_ratio"),
]

ORDERS = Layout(
    "Orders",
    [
        *columns(Kind.NUMBER, "order_id activation_id shift"),
        *columns(Kind.TEXT, "service unit provider"),
        *_PERIOD,
        Column("reduce_kw", Kind.NUMBER),
        *columns(Kind.TEXT, "status verdict"),
        Column("final", Kind.BOOLEAN),
        *columns(Kind.NUMBER, "revision volume_kwh delivered_kwh allowance_kwh"),
        *columns(Kind.NUMBER, "shortfall_kwh shortfall_high_kwh shortfall_percent"),
        *columns(Kind.TIME, "issued_at sent_at acknowledged_at declined_at withdrawn_at"),
        *columns(Kind.TEXT, "declined_reason flags summary direction waiting_for"),
        Column("first_acknowledged_at", Kind.TIME),
    ],
    _order,
)
PERIOD_FIGURES = Layout(
    "Periods",
    [
        *_PERIOD,
        *columns(Kind.NUMBER, "programme_kw ceiling_kwh metered_kwh loss_percent k busbar_kwh"),
        *columns(Kind.NUMBER, "busbar_low_kwh busbar_high_kwh shortfall_kwh shortfall_high_kwh"),
        Column("sites_unknown", Kind.NUMBER),
        Column("source"),
        Column("estimated", Kind.BOOLEAN),
        Column("target_kwh", Kind.NUMBER),
    ],
    lambda period: {"target_kwh": None} | period,
)
SITE_FIGURES = Layout(
    "Sites",
    [
        Column("site"),
        *_PERIOD,
        *columns(Kind.NUMBER, "metered_kwh loss_percent k busbar_kwh busbar_high_kwh"),
        Column("source"),
        Column("estimated", Kind.BOOLEAN),
    ],
)
RECORDS = Layout(
    "Records",
    [
        Column("site"),
        *_PERIOD,
        *columns(Kind.NUMBER, "kw pmax_kw metered_kwh"),
        Column("met", Kind.BOOLEAN),
        Column("source"),
    ],
)
GENERATION = Layout(
    "Generation",
    [
        *_PERIOD,
        *columns(Kind.NUMBER, "programme_kw least_kw kw"),
        Column("met", Kind.BOOLEAN),
        Column("source"),
    ],
)
INTERRUPTION = Layout(
    "Interruption",
    [
        *columns(Kind.TEXT, "contract option use"),
        *columns(Kind.NUMBER, "pmax_kw pd_kw pa_kw pa_hours pa_hours_unknown"),
        Column("pa_basis"),
        *columns(Kind.NUMBER, "failed_periods unknown_periods periods first_failure_percent"),
    ],
    lambda order: asdict(order.duty) | order.verification["interruption"],
)
SITES = Layout(
    "Sites",
    [
        *columns(Kind.TEXT, "code unit provider cups tariff"),
        Column("contracted_kw", Kind.NUMBER),
        *(Column(f"contracted_p{n}_kw", Kind.NUMBER) for n in range(1, 7)),
        *columns(Kind.NUMBER, "loss_percent weight generation_kw"),
        *_DEVICE,
        Column("confirmed", Kind.BOOLEAN),
    ],
    _site,
)
SITE_HEALTH = Layout(
    "Site health",
    [
        *columns(Kind.TEXT, "code unit provider state"),
        *columns(Kind.TIME, "as_of last_seen_at latest_ts"),
        *columns(Kind.NUMBER, "period_seconds clock_skew_seconds gaps gap_seconds"),
        *columns(Kind.BOOLEAN, "has_credentials polled"),
        *columns(Kind.TEXT, "modbus_fault detail"),
    ],
    _health,
)
CONSUMPTION = Layout(
    "Consumption",
    [*_PERIOD, Column("kwh", Kind.NUMBER), *columns(Kind.TEXT, "quality source")],
    _consumption,
)
IEC104_POINTS = Layout(
    "IEC 104 points",
    [
        *columns(Kind.NUMBER, "common_address address type"),
        *columns(Kind.TEXT, "unit provider point"),
        *columns(Kind.BOOLEAN, "periodic in_use"),
        *columns(Kind.TEXT, "description_en description_es"),
    ],
)
AUDIT = Layout(
    "Audit log",
    [
        Column("id", Kind.NUMBER),
        *columns(Kind.TIME, "at recorded_at"),
        *columns(Kind.TEXT, "actor role"),
        Column("token_id", Kind.NUMBER),
        *columns(Kind.TEXT, "action subject details"),
    ],
    _audit,
)
