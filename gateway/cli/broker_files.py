"""`relevo broker-files`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.gateway_options import Config, DatabaseUrl


def broker_files(
    directory: Annotated[Path, typer.Argument(help="Where to write the files.")],
    mqtt_url: Annotated[
        str | None, typer.Option(help="As for serve: mqtts://relevo.*:password@host:8883.")
    ] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="That of the running serve.", show_default="relevo-data")
    ] = None,
    database_url: DatabaseUrl = None,
    gateway_only: Annotated[
        bool,
        typer.Option(
            "--gateway-only", help="Only Relevo's own logins, for before its first start."
        ),
    ] = False,
    config: Config = None,
) -> None:
    """Export the password and ACL files, and a sample configuration, for an external Mosquitto."""
    import asyncio

    from gateway.runtime import broker_files as files
    from gateway.runtime import settings

    chosen = settings.load(config, data_dir=data_dir, database_url=database_url, mqtt_url=mqtt_url)
    broker = files.gateway_login(chosen)
    hashes = {} if gateway_only else asyncio.run(files.field_logins(chosen))
    files.export(directory, broker, hashes)
    typer.echo(
        f"Wrote passwords and acl in {directory}. Logins of sites and providers: {len(hashes)}. "
        f"Start Mosquitto with the mosquitto.conf there, or send it SIGHUP if it is running."
    )
