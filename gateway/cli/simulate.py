"""`relevo simulate`."""

from pathlib import Path
from typing import Annotated

import typer

_BEHAVIOURS = (
    "complies=4,ramps-late,sheds-too-little,goes-silent,drops-out,skewed-clock,counter-reset"
)


def simulate(
    data_dir: Annotated[
        Path | None, typer.Option(help="The sandbox's data directory.", show_default="relevo-data")
    ] = None,
    url: Annotated[
        str | None,
        typer.Option(help="Or its address, with an admin's token in RELEVO_TOKEN or --token-file."),
    ] = None,
    token_file: Annotated[Path | None, typer.Option(help="A file that holds the token.")] = None,
    mqtt_url: Annotated[
        str | None,
        typer.Option(help="Its broker: mqtt://host:port, or mqtts://. Needed with --url."),
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(help="The authority to trust for TLS, as PEM.")
    ] = None,
    sites: Annotated[int, typer.Option(min=1, max=100_000, help="How many sites.")] = 40,
    units: Annotated[
        int | None, typer.Option(min=1, help="How many units.", show_default="12 or more")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same one gives the same fleet and readings.")] = 1,
    prefix: Annotated[str, typer.Option(help="Starts every code that it registers.")] = "SIM",
    behaviours: Annotated[
        str, typer.Option(metavar="MIX", help="What units do under an order, by weight.")
    ] = _BEHAVIOURS,
    links: Annotated[
        str, typer.Option(metavar="MIX", help="How units are connected, by weight.")
    ] = "mqtt=7,platform=3,modbus,meter",
    period_seconds: Annotated[
        int, typer.Option(min=1, max=60, help="Sandbox time between a site's readings.")
    ] = 10,
    poll_seconds: Annotated[
        float, typer.Option(min=0.1, max=60, help="Real time between polls of a Modbus device.")
    ] = 10,
    modbus_host: Annotated[
        str, typer.Option(help="This machine's address, for the gateway to poll.")
    ] = "127.0.0.1",
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Stop this long after the fleet has connected.")
    ] = None,
) -> None:
    """Run a made-up fleet against a sandbox: it reports, and obeys orders well or badly."""
    from gateway.cli import simulate_run
    from simulators.devices import Polling
    from simulators.fleet import Behaviour, Link
    from simulators.generator import Recipe, generate, parse_mix

    recipe = Recipe(
        prefix,
        seed,
        sites,
        units or max(min(sites, 12), sites // 50),
        parse_mix(behaviours, Behaviour, "--behaviours"),
        parse_mix(links, Link, "--links"),
        period_seconds,
    )
    connection = simulate_run.find(data_dir, url, token_file, mqtt_url, ca_file)
    polling = Polling(modbus_host, poll_seconds)
    simulate_run.run(connection, generate(recipe), prefix, polling, seconds)
