"""What a part of the bench is asked, and what it answers."""

import os
import platform
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import psutil

from simulators.client import Json

FULL_MESSAGES = 200_000  # the value of --messages at which bulk loads have their full size


@dataclass(frozen=True, slots=True)
class BenchOptions:
    sites: int
    ordered_sites: int
    interrupted_sites: int
    logins: int  # sites with a connection of their own
    seconds: float
    messages: int
    units: int
    scaling_sites: int
    mosquitto: Path
    say: Callable[[str], None]


@dataclass(frozen=True, slots=True)
class TargetCheck:
    what: str
    target: str
    figure: str
    met: bool


@dataclass(frozen=True, slots=True)
class BenchResult:
    rows: list[TargetCheck]
    figures: Json
    connections: int = 0  # of the field, over MQTT


def accounting(sent: int, stored: int) -> TargetCheck:
    return TargetCheck("Readings stored", f"all {sent:,} sent", f"{stored:,}", stored == sent)


def timed(what: str, seconds: float | None, most_seconds: int) -> TargetCheck:
    """Check a time against its target. None is something that never happened."""
    figure = "never" if seconds is None else f"{seconds:.2f} s"
    met = seconds is not None and seconds < most_seconds
    return TargetCheck(what, f"under {most_seconds} s", figure, met)


def hardware() -> Json:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {
        "processor": next(models, platform.machine()),
        "cores": len(os.sched_getaffinity(0)) if lines else os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
        "system": platform.platform(),
        "python": platform.python_version(),
        "load_average": round(os.getloadavg()[0], 2),
    }
