"""Prometheus metrics. None has a label for a site; the processes of one `serve` share them.

A counter whose labels are a subject's own words is in that subject's `metrics`.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import REGISTRY, Counter, Gauge, Histogram, Metric, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

_DELAYS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_AGES = (0.25, 0.5, 1, 2.5, 5, 12, 30, 60, 120, 300, 900, 3600, 86400)


def counter_by(name: str, meaning: str, label: str, values: Iterable[str]) -> Counter:
    """Make a labelled counter. Each series starts at 0, or `increase` would miss its first."""
    counter = Counter(name, meaning, [label])
    for value in values:
        counter.labels(value)
    return counter


READINGS_STORED = Counter("relevo_readings_stored", "Readings and records committed.")
READINGS_REJECTED = Counter("relevo_readings_rejected", "Readings and records set aside.")
READINGS_REPEATED = Counter("relevo_readings_repeated", "Readings and records already stored.")
INGEST_LAG = Histogram(
    "relevo_ingest_lag_seconds", "From a batch's arrival at ingest to its commit.", buckets=_DELAYS
)
READING_AGE = Histogram(
    "relevo_reading_age_seconds", "The median age of a batch's readings at commit.", buckets=_AGES
)
READINGS_PACKED = Counter("relevo_readings_packed", "Readings packed.")
RESENDS_ASKED = Counter("relevo_resends_asked", "Requests for gaps that the broker took.")

BOOKS_SENT = Counter("relevo_books_sent", "Order books that the broker took.")
BOOKS_REFUSED = Counter("relevo_books_refused", "Order books that the broker refused.")
ORDER_DELIVERY = Histogram(
    "relevo_order_delivery_seconds", "From an order's issue until first sent.", buckets=_DELAYS
)


@dataclass(frozen=True, slots=True)
class Figure:
    """A metric that is read rather than counted here. While it is unknown, it is absent."""

    name: str
    meaning: str
    label: str = ""
    type: str = "gauge"

    def of(self, value: float) -> Metric:
        return self.by_label({"": value})

    def by_label(self, values: Mapping[str, float]) -> Metric:
        metric = Metric(self.name.removesuffix("_total"), self.meaning, self.type)
        for key, value in values.items():
            metric.add_sample(self.name, {self.label: key} if self.label else {}, value)
        return metric


READY = Figure("relevo_ready", "1 if the part is working, else 0.", "part")
ORDERS_LIVE = Figure("relevo_orders_live", "Orders that are coming or running.")
ORDERS_UNSENT = Figure("relevo_orders_unsent", "Orders whose latest version is not yet sent.")
ORDERS_UNACKNOWLEDGED = Figure("relevo_orders_unacknowledged", "Live orders not acknowledged.")
POWER_ORDERED = Figure("relevo_power_ordered_kw", "The reduction of all live orders.")
POWER_AT_RISK = Figure("relevo_power_at_risk_kw", "The reduction of live orders at risk.")
DELIVERED = Figure("relevo_delivered_kw", "What running orders are known to deliver.")
DELIVERED_AGE = Figure("relevo_delivered_age_seconds", "How long ago that was measured.")
RUNNING_NEED = Figure("relevo_running_need_kw", "The need of running shifts.")
RUNNING_ORDERED = Figure("relevo_running_ordered_kw", "The power of running orders.")
RUNNING_UNKNOWN = Figure("relevo_running_unknown_kw", "Ordered power whose delivery is unknown.")
RUNNING_SHORT = Figure("relevo_running_short_kw", "The need that running shifts do not cover.")
ORDERS_FAILING = Figure("relevo_orders_failing", "Running orders that are seen to be failing.")
VERDICTS_DUE = Figure("relevo_verdicts_due", "Ended orders waiting for a verdict or a revision.")
VERDICTS_OVERDUE = Figure("relevo_verdicts_overdue", "Orders a minute over, with no verdict.")
ROLL_UP_BACKLOG = Figure("relevo_roll_up_backlog", "Batches of closed quarter-hours to roll up.")
SITES = Figure("relevo_sites", "Sites, by health state.", "state")
ALARMS = Figure("relevo_alarms", "Standing alarms, by kind.", "kind")
RECEIVERS_FAILING = Figure("relevo_receivers_failing", "Receivers that keep failing.", "channel")
NOTIFICATIONS_WAITING = Figure("relevo_notifications_waiting", "Yet to be sent.", "channel")
DATABASE_SIZE = Figure("relevo_database_size_bytes", "The database's size on disk.")
DISK_FREE = Figure("relevo_disk_free_bytes", "The room left on the database's disk.")
PACKING_LAG = Figure(
    "relevo_packing_lag_seconds", "How long settled readings have waited for packing."
)

BROKER_DROPPED = Figure(
    "relevo_broker_messages_dropped_total", "Messages that the broker dropped.", type="counter"
)
BROKER_STORED = Figure("relevo_broker_messages_stored", "Messages queued or retained.")
BROKER_CLIENTS = Figure("relevo_broker_clients_connected", "Clients connected to the broker.")
_OF_THE_BROKER = {f.name: f for f in (BROKER_DROPPED, BROKER_STORED, BROKER_CLIENTS)}
_RELAYED = _OF_THE_BROKER | {f.name: f for f in (DISK_FREE, PACKING_LAG)}
# Carries them between processes, where a series cannot be removed: NaN stands for unknown.
_RELAY_NAME = "relevo_broker_relay"
_RELAY = Gauge(_RELAY_NAME, "Never exposed.", ["name"], multiprocess_mode="mostrecent")


def relay(figure: Figure, value: float) -> None:
    _RELAY.labels(figure.name).set(value)


def forget_broker() -> None:
    for figure in _OF_THE_BROKER.values():
        relay(figure, math.nan)


def exposition(figures: Iterable[Metric] = ()) -> bytes:
    """Return what the processes have counted, and these figures, in Prometheus's text format."""
    return generate_latest(_Scrape(figures))


@dataclass(frozen=True, slots=True)
class _Scrape:
    figures: Iterable[Metric]

    def collect(self) -> Iterator[Metric]:
        for metric in _counted():
            if metric.name != _RELAY_NAME:
                yield metric
                continue
            for sample in metric.samples:
                if math.isfinite(sample.value):
                    yield _RELAYED[sample.labels["name"]].of(sample.value)
        yield from self.figures


def _counted() -> Iterable[Metric]:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return REGISTRY.collect()
    found: Iterable[Metric] = MultiProcessCollector(None).collect()  # type: ignore[no-untyped-call]
    return found
