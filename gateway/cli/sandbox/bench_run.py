"""One run of `relevo bench`: its parts in turn, and its report."""

import asyncio
import json
import os
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path

import typer
import uvloop

from gateway.cli import tables
from gateway.cli.files import explaining_write
from gateway.core.tasks import cancel_on_signals
from gateway.runtime.embedded.programs import find_mosquitto
from simulators.bench import (
    fleet,
    interruption,
    memory,
    planning,
    priority,
    reconnect,
    scaling,
    shift,
    storage,
    throughput,
)
from simulators.bench.results import BenchOptions, hardware
from simulators.client import Json

_EXIT_INTERRUPTED = 130  # as if by SIGINT
PARTS = {
    "ingest": throughput.ingest,
    "backlog": throughput.backlog,
    "fleet": fleet.fleet,
    "shift": shift.shift,
    "interruption": interruption.interruption,
    "planning": planning.planning,
    "priority": priority.priority,
    "scaling": scaling.scaling,
    "storage": storage.storage,
    "memory": memory.memory,
    "reconnect": reconnect.reconnect,
}


def run(parts: Sequence[str], sizes: Json, output: Path | None, *, as_json: bool) -> int:
    """Run the parts and return the exit status. Those that ended are reported whatever follows."""
    report: Json = {"hardware": hardware(), "sizes": sizes, "parts": {}}
    _write(output, report)  # a bad path should not cost a long run
    try:
        with suppress(asyncio.CancelledError):
            uvloop.run(_measure(parts, report))
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    finally:
        _write(output, report)
        if report["parts"]:
            typer.echo(json.dumps(report, indent=2) if as_json else _page(report))
    return 0 if len(report["parts"]) == len(parts) else _EXIT_INTERRUPTED


async def _measure(parts: Sequence[str], report: Json) -> None:
    cancel_on_signals(signal.SIGINT, signal.SIGTERM)
    fetch = os.environ.get("RELEVO_PROGRAMS") == "fetch"
    mosquitto = await find_mosquitto("fetch" if fetch else "auto")
    for part in parts:
        since = time.monotonic()
        say = partial(_say, part)
        say("starting")
        result = await PARTS[part](BenchOptions(**report["sizes"], mosquitto=mosquitto, say=say))
        report["parts"][part] = asdict(result)
        say(f"done in {time.monotonic() - since:.0f} s")


def _say(part: str, news: str) -> None:
    typer.echo(f"{part}: {news}", err=True)


def _page(report: Json) -> str:
    parts = report["parts"]
    rows = [
        [name, row["what"], row["target"], row["figure"], "yes" if row["met"] else "NO"]
        for name, part in parts.items()
        for row in part["rows"]
    ]
    machine = "{processor}, {cores} cores, {memory_gb} GB; {system}; Python {python}."
    connections = ", ".join(f"{name} {part['connections']:,}" for name, part in parts.items())
    return tables.page(
        tables.table(["Part", "What", "Target", "Figure", "Met"], rows, left=range(5)),
        tables.paragraph(machine.format(**report["hardware"])),
        tables.paragraph(f"Real MQTT connections from the field: {connections}."),
    )


def _write(output: Path | None, report: Json) -> None:
    if output:
        with explaining_write("--output", output):
            output.write_text(json.dumps(report, indent=2) + "\n")
