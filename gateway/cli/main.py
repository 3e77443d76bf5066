"""The entry point: gathers the commands and turns Relevo's errors into messages."""

import gc
import sys

import typer

from gateway.cli import backup, broker_files, doctor, edge, probe, serve
from gateway.cli.market import commands as market
from gateway.cli.offline import read, verify
from gateway.cli.sandbox import bench, demo, simulate
from gateway.core.errors import RelevoError

EXIT_BAD_INPUT = 2

app = typer.Typer(
    help="Relevo: the gateway for demand in Spain's capacity market.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    pass


app.command()(serve.serve)
app.command()(demo.demo)
app.command()(read.read)
app.command()(verify.verify)
app.add_typer(verify.interruptibility, name="interruptibility")
app.add_typer(market.app, name="market")
app.command()(probe.probe)
app.command()(edge.edge)
app.command()(simulate.simulate)
app.command()(bench.bench)
app.command()(broker_files.broker_files)
app.command()(backup.backup)
app.command()(backup.restore)
app.command()(doctor.doctor)


def main() -> None:
    gc.set_threshold(50_000, 20, 20)  # imports make much to walk, and little to collect
    try:
        app()
    except RelevoError as error:
        typer.echo(f"relevo: {error.detail}", err=True)
        sys.exit(EXIT_BAD_INPUT)
