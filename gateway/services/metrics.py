"""Prometheus metrics. None has a label for a site, and the processes of one `serve` share them."""

import os

from prometheus_client import REGISTRY, CollectorRegistry, Counter, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

READINGS_STORED = Counter("relevo_readings_stored", "Readings and records committed.")
READINGS_REJECTED = Counter("relevo_readings_rejected", "Readings and records set aside.")
READINGS_REPEATED = Counter("relevo_readings_repeated", "Readings and records already stored.")
REJECTIONS = Counter("relevo_rejections", "Everything set aside, by reason.", ["reason"])
BOOKS_SENT = Counter("relevo_books_sent", "Order books that the broker took.")
BOOKS_REFUSED = Counter("relevo_books_refused", "Order books that the broker refused.")
RESENDS_ASKED = Counter("relevo_resends_asked", "Requests for gaps that the broker took.")
VERDICTS = Counter("relevo_verdicts", "Revisions of verdicts, by verdict.", ["verdict"])


def exposition() -> bytes:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
