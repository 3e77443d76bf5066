"""`relevo backup` and `relevo restore`."""

from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from gateway.cli.gateway_options import Config, DatabaseUrl, DataDir

T = TypeVar("T")


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write.")],
    raw_readings: Annotated[
        bool, typer.Option(help="Without them, only the latest and those around orders go in.")
    ] = True,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file, once the new one is whole.")
    ] = False,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    config: Config = None,
) -> None:
    """Copy the whole database to a file, as of one instant. The gateway may be serving."""
    from gateway.runtime import backups, settings

    chosen = settings.load(config, data_dir=data_dir, database_url=database_url)
    made = _run(backups.back_up(chosen, file, raw_readings=raw_readings, overwrite=overwrite))
    typer.echo(f"Wrote {made.rows:,} rows of {len(made.tables)} tables to {file}.")


def restore(
    file: Annotated[Path, typer.Argument(help="A backup of this release or an older one.")],
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    config: Config = None,
) -> None:
    """Load a backup into a new data directory or an empty database."""
    from gateway.runtime import backups, settings

    chosen = settings.load(config, data_dir=data_dir, database_url=database_url)
    made = _run(backups.restore(chosen, file))
    where = "the external database" if chosen.database_url else chosen.data_dir
    typer.echo(
        f"Restored {made.rows:,} rows into {where}, as of {made.made_at:%Y-%m-%d %H:%M:%S} UTC. "
        f"Start relevo serve{' --sandbox' if made.sandbox else ''} on it. Orders issued and "
        f"credentials issued or revoked since then are unknown to it: do those again, and then "
        f"have an admin mark the credentials as reviewed. It issues no invoice until an analyst "
        f"states the last invoice numbers."
    )


def _run(work: Coroutine[Any, Any, T]) -> T:
    """Run `work`. SIGTERM unwinds it as Ctrl-C does, leaving no draft and no server behind."""
    import asyncio
    import signal

    async def run() -> T:
        task = asyncio.ensure_future(work)
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await task

    try:
        return asyncio.run(run())
    except asyncio.CancelledError:
        raise typer.Abort from None
