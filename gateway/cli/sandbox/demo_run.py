"""One run of `relevo demo`: its sandbox, its output and the signals that end it."""

import asyncio
import json
import signal
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import typer

from adapters.files.meters.meter import read_meter
from adapters.tables.options import ReadOptions
from gateway.cli import tables
from gateway.cli.sandbox import demo_report
from gateway.core.periods import MADRID
from gateway.core.tasks import cancel_on_signals
from simulators import sandbox
from simulators.client import Api, Json
from simulators.demo import cast, evening, year
from simulators.loads import Curve, curve_from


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
        self._tell(demo_report.opening(self.curve))
        units = cast.fleet(self.curve.shape if self.curve else None)
        async with (
            sandbox.start(self.data_dir, self.http_port, self.mqtt_port) as server,
            evening.staged(server.connection, units, self._progress) as stage,
        ):
            outcome = await stage.play(further_shift=not self.then_exit)
            if not self.then_exit:
                await stage.start_clock()
            self._show(outcome._asdict(), demo_report.verdicts(outcome))
            if not self.then_exit:
                self._tell(f"\n{demo_report.invitation(server)}")
                await stage.keep_reporting()

    async def _play_year(self) -> None:
        self._tell(demo_report.YEAR_OPENING)
        async with (
            sandbox.start(self.data_dir, self.http_port, self.mqtt_port) as server,
            Api(server.connection) as api,
        ):
            statements = await year.Year(api, self._progress_by_day).play()
            self._show({"statements": statements}, demo_report.settlement(statements))
            if not self.then_exit:
                await api.set_clock(await api.now(), speed=1)
                self._tell(f"\n{demo_report.invitation_to_close(server)}")
                await asyncio.Event().wait()

    def _show(self, results: Json, table: str) -> None:
        typer.echo(json.dumps(results, indent=2) if self.as_json else f"\n{table}")
        self._has_results = True

    def _note_signal(self, number: int) -> None:
        self._signal = number

    def _progress(self, instant: datetime, event: str) -> None:
        self._tell(f"{instant.astimezone(MADRID):%H:%M}  {event}")

    def _progress_by_day(self, instant: datetime, event: str) -> None:
        self._tell(tables.paragraph(event, f"{instant.astimezone(MADRID):%Y-%m-%d}  "))

    def _tell(self, text: str) -> None:
        typer.echo(text, err=self.as_json)
