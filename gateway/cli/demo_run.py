"""One run of `relevo demo`: its sandbox, its output and the signals that end it."""

import asyncio
import json
import signal
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import typer

from adapters.files import ReadOptions, read_meter
from gateway.cli import demo_report
from gateway.rules.periods import MADRID
from simulators import sandbox
from simulators.demo import cast, evening
from simulators.loads import Curve, curve_from


def read_curve(data: bytes, options: ReadOptions) -> Curve:
    meter = read_meter(data, options)
    return curve_from(meter.single(), meter.zone, cast.ORDERED_HOURS, cast.LEAST_SHARE)


@dataclass(slots=True)
class Run:
    curve: Curve | None
    data_dir: Path | None
    http_port: int
    mqtt_port: int
    then_exit: bool
    as_json: bool
    _signal: int = 0
    _has_verdicts: bool = False

    def to_the_end(self) -> int:
        """Give the exit status. A signal is the normal way to stop, once the verdicts are out."""
        with suppress(asyncio.CancelledError):
            asyncio.run(self._play())
        return 0 if self._has_verdicts else 128 + self._signal

    async def _play(self) -> None:
        self._cancel_on_signals()
        self._tell(demo_report.opening(self.curve))
        units = cast.fleet(self.curve.shape if self.curve else None)
        async with (
            sandbox.start(self.data_dir, self.http_port, self.mqtt_port) as server,
            evening.staged(server.connection, units, self._progress) as stage,
        ):
            orders = await stage.play(further_shift=not self.then_exit)
            if not self.then_exit:
                await stage.start_clock()
            if self.as_json:
                typer.echo(json.dumps({"orders": orders}, indent=2))
            else:
                typer.echo(f"\n{demo_report.verdicts(orders)}")
            self._has_verdicts = True
            if not self.then_exit:
                self._tell(f"\n{demo_report.invitation(server)}")
                await stage.keep_reporting()

    def _cancel_on_signals(self) -> None:
        main = asyncio.current_task()
        assert main is not None

        def stop(number: int) -> None:
            if not self._signal:
                self._signal = number
                main.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                asyncio.get_running_loop().add_signal_handler(number, stop, number)

    def _progress(self, instant: datetime, event: str) -> None:
        self._tell(f"{instant.astimezone(MADRID):%H:%M}  {event}")

    def _tell(self, text: str) -> None:
        typer.echo(text, err=self.as_json)
