"""One run of `relevo demo`: its sandbox, its output and the signals that end it."""

import asyncio
import json
import shlex
import signal
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import typer

from adapters.files.meters.meter import read_meter
from adapters.tables.options import ReadOptions
from gateway.cli import tables
from gateway.core.periods import MADRID
from gateway.core.tasks import cancel_on_signals
from simulators import sandbox
from simulators.client import Api, Json, period_of
from simulators.demo import cast, evening, year
from simulators.demo.cast import DAY
from simulators.demo.evening import EveningResults, hours
from simulators.demo.year import YEAR
from simulators.loads import Curve, curve_from
from simulators.sandbox import Sandbox

_HEADER = ("Order", "Unit", "Shift", "Reduce\nkW", "Shortfall\n%", "Verdict", "Standing")
_YEAR_HEADER = ("Period", "Statement", "Lines", "Total\nEUR", "Penalties\nso far, EUR")


def read_curve(data: bytes, options: ReadOptions) -> Curve:
    meter = read_meter(data, options)
    return curve_from(meter.single(), meter.zone, cast.ORDERED_HOURS, cast.LEAST_SHARE)


@dataclass(slots=True)
class DemoRun:
    curve: Curve | None
    data_dir: Path | None
    http_port: int
    mqtt_port: int
    then_exit: bool
    as_json: bool
    whole_year: bool
    _signal: int = 0
    _has_results: bool = False

    def to_the_end(self) -> int:
        """Play, and return the exit status. After the results, a signal is the normal end."""
        with suppress(asyncio.CancelledError):
            asyncio.run(self._play())
        return 0 if self._has_results else 128 + self._signal

    async def _play(self) -> None:
        cancel_on_signals(signal.SIGINT, signal.SIGTERM, signal.SIGHUP, notify=self._note_signal)
        await (self._play_year() if self.whole_year else self._play_evening())

    async def _play_evening(self) -> None:
        self._tell(_opening(self.curve))
        units = cast.fleet(self.curve.shape if self.curve else None)
        async with (
            sandbox.start(self.data_dir, self.http_port, self.mqtt_port) as server,
            evening.staged(server.connection, units, self._progress) as stage,
        ):
            outcome = await stage.play(further_shift=not self.then_exit)
            if not self.then_exit:
                await stage.start_clock()
            self._show(outcome._asdict(), _verdicts(outcome))
            if not self.then_exit:
                self._tell(_invitation(server, "with a unit failing until 22:00", "", "/orders"))
                await stage.keep_reporting()

    async def _play_year(self) -> None:
        self._tell(f"Starting a sandbox for the year {YEAR}, played from meter files.")
        async with (
            sandbox.start(self.data_dir, self.http_port, self.mqtt_port) as server,
            Api(server.connection) as api,
        ):
            statements = await year.Year(api, self._progress_by_day).play()
            self._show({"statements": statements}, _settlement(statements))
            if not self.then_exit:
                await api.set_clock(await api.now(), speed=1)
                state, path = f"with {YEAR} for you to close", f"/settlements/{YEAR}"
                self._tell(_invitation(server, state, path, f"{path}/close -X POST"))
                await asyncio.Event().wait()

    def _show(self, results: Json, table: str) -> None:
        typer.echo(json.dumps(results, indent=2) if self.as_json else f"\n{table}")
        self._has_results = True

    def _note_signal(self, number: int) -> None:
        self._signal = number

    def _progress(self, instant: datetime, event: str) -> None:
        self._tell(tables.paragraph(event, f"{instant.astimezone(MADRID):%H:%M}  "))

    def _progress_by_day(self, instant: datetime, event: str) -> None:
        self._tell(tables.paragraph(event, f"{instant.astimezone(MADRID):%Y-%m-%d}  "))

    def _tell(self, text: str) -> None:
        typer.echo(text, err=self.as_json)


def _opening(curve: Curve | None) -> str:
    text = f"Starting a sandbox for a cold evening: {DAY:%A %d %B %Y}, Madrid time."
    if curve:
        text += f" Loads follow the file's {curve.day}, scaled to each site."
        if curve.filled_quarters:
            text += f" Its {curve.filled_quarters} missing quarter-hour(s) hold the load before."
        if curve.base_share:
            text += (
                f" Its evening is too low for the orders, so a steady {curve.base_share:.0%} of "
                f"each site's peak is put under it."
            )
    return tables.paragraph(text)


def _verdicts(outcome: EveningResults) -> str:
    orders = outcome.orders
    not_passed = [
        tables.paragraph(f"{order['unit']}: {order['verification']['summary']}")
        for order in orders
        if order["verification"]["verdict"] != "passed"
    ]
    table = tables.table(_HEADER, [_row(order) for order in orders], left=(1, 2, 5, 6))
    return tables.page(table, *not_passed, *map(_interruption, outcome.interruptions))


def _settlement(statements: Sequence[Json]) -> str:
    return tables.table(_YEAR_HEADER, list(map(_statement_row, statements)), left=(0, 1))


def _invitation(server: Sandbox, state: str, page: str, request: str) -> str:
    connection, token_file = server.connection, server.directory / "admin-token"
    return "\n".join(
        [
            f"\nThe sandbox keeps serving at real speed, {state}.",
            f"  Console  {connection.url}{page}",
            f"  Log in   admin / {server.admin_password}",
            f"  MQTT     {connection.mqtt_host}:{connection.mqtt_port}",
            f"  Token    {token_file}",
            "Try this, and press Ctrl-C to stop:",
            f"  curl {connection.url}/api/v1{request} \\",
            f'    -H "Authorization: Bearer $(cat {shlex.quote(str(token_file))})"',
        ]
    )


def _statement_row(statement: Json) -> list[str]:
    accrued_eur = sum(Decimal(line["amount_eur"]) for line in statement["accrued"])
    return [
        statement["period"],
        statement["status"],
        str(len(statement["lines"])),
        f"{Decimal(statement['total_eur']):,}",
        f"{accrued_eur:,}" if accrued_eur else "",
    ]


def _interruption(order: Json) -> str:
    return tables.paragraph(
        f"{order['unit']}, interrupted from {hours(period_of(order))} under option "
        f"{order['execution']['option']} (order {order['id']}): {order['verification']['summary']}"
    )


def _row(order: Json) -> list[str]:
    found = order["verification"]
    is_known = found["verdict"] != "unverifiable"
    return [
        str(order["id"]),
        order["unit"],
        hours(period_of(order)),
        f"{order['reduce_kw']:,.0f}",
        tables.figure(Decimal(str(found["shortfall_percent"])), 1) if is_known else "unknown",
        found["verdict"],
        "final" if found["final"] else "provisional",
    ]
