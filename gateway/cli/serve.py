"""`relevo serve`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.gateway_options import Config


def serve(
    data_dir: Annotated[
        Path | None, typer.Option(help="Where Relevo keeps its files.", show_default="relevo-data")
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(help="An IP address; beyond loopback it needs TLS.", show_default="127.0.0.1"),
    ] = None,
    tls_cert: Annotated[
        Path | None, typer.Option(help="A PEM certificate and its chain, for HTTP and MQTT.")
    ] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its PEM key, not encrypted.")] = None,
    http_port: Annotated[
        int | None, typer.Option(help="0 picks a free port.", show_default="8080")
    ] = None,
    mqtt_port: Annotated[
        int | None,
        typer.Option(help="The embedded broker's; 0 picks a free port.", show_default="1883"),
    ] = None,
    database_url: Annotated[
        str | None, typer.Option(help="An external PostgreSQL: postgresql://user:password@host/db.")
    ] = None,
    mqtt_url: Annotated[
        str | None, typer.Option(help="An external MQTT 5 broker: mqtts://user:password@host:8883.")
    ] = None,
    mqtt_ca_file: Annotated[
        Path | None, typer.Option(help="The authorities to trust for an mqtts:// broker.")
    ] = None,
    role: Annotated[
        list[str] | None,
        typer.Option(help="api, ingest, dispatch, verify or poll; repeatable.", show_default="all"),
    ] = None,
    sandbox: Annotated[
        bool, typer.Option("--sandbox", help="Run on a clock that can be set.")
    ] = False,
    config: Config = None,
    stop_with_stdin: Annotated[bool, typer.Option("--stop-with-stdin", hidden=True)] = False,
) -> None:
    """Run the gateway, with a private PostgreSQL and Mosquitto unless given their URLs."""
    import uvloop

    from gateway.runtime import data_dir as data_dirs
    from gateway.runtime import logs, settings

    chosen = settings.load(
        config,
        data_dir=data_dir,
        listen=listen,
        tls_cert=tls_cert,
        tls_key=tls_key,
        http_port=http_port,
        mqtt_port=mqtt_port,
        database_url=database_url,
        mqtt_url=mqtt_url,
        mqtt_ca_file=mqtt_ca_file,
        roles=role or None,
        sandbox=sandbox or None,
    )
    logs.configure(chosen, "serve")
    with data_dirs.claim(chosen.data_dir) as directory:
        # prometheus_client reads this as it is imported, here and in the workers.
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(directory.metrics)
        from gateway.runtime import supervisor

        def announce(url: str) -> None:
            mode = "sandbox" if chosen.sandbox else "live"
            if "api" not in chosen.roles:
                typer.echo(f"Relevo ({mode}: {', '.join(chosen.roles)}) is ready: {url}/readyz.")
                return
            typer.echo(
                f"Relevo ({mode}) is ready at {url}. "
                f"The admin's token is in {directory.connection_file}."
            )
            if directory.password_file.exists():
                typer.echo(f"The first password of the user admin is in {directory.password_file}.")

        with supervisor.forked([r for r in settings.WORKERS if r in chosen.roles]) as forked:
            from gateway.runtime import serve as runtime  # after the fork: workers need no HTTP

            uvloop.run(
                runtime.serve(chosen, directory, forked, announce, stop_with_stdin=stop_with_stdin)
            )
