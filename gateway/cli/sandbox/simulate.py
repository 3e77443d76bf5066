"""`relevo simulate`."""

import zlib
from pathlib import Path
from typing import Annotated

import typer

from gateway.core.errors import InvalidError

_RARER = "goes-silent,drops-out,skewed-clock,counter-reset"
_BEHAVIOURS = f"complies=4,ramps-late,sheds-too-little,{_RARER}"
_LINKS = "mqtt=7,platform=3,modbus,meter"
# With these, even two units have one that passes and one that fails.
_TEST_BEHAVIOURS = f"complies=4,ramps-late=2,sheds-too-little=2,{_RARER}"
_TEST_LINKS = "mqtt=7,platform=3"
_TEST_SECONDS = 30
_MOST_TEST_SECONDS = 12 * 3600  # well within what a simulated meter remembers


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
    prefix: Annotated[
        str | None, typer.Option(help="Starts every code that it registers.", show_default="SIM")
    ] = None,
    behaviours: Annotated[
        str | None,
        typer.Option(
            metavar="MIX", help="What units do under an order, by weight.", show_default=_BEHAVIOURS
        ),
    ] = None,
    links: Annotated[
        str | None,
        typer.Option(
            metavar="MIX", help="How units are connected, by weight.", show_default=_LINKS
        ),
    ] = None,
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
        float | None,
        typer.Option(
            min=0,
            help="How long the fleet reports in real time.",
            show_default=f"until Ctrl-C; {_TEST_SECONDS} with --report",
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.json",
            help="Run a load test, which moves the sandbox's clock, and write its report here. "
            "Exits with 1 if anything was lost or wrong.",
        ),
    ] = None,
    wait_seconds: Annotated[
        float,
        typer.Option(min=1, max=3600, help="With --report: how long to wait for what is missing."),
    ] = 60,
) -> None:
    """Run a made-up fleet against a sandbox: it reports, and obeys orders well or badly."""
    from gateway.cli.sandbox import simulate_run
    from simulators.devices import Polling
    from simulators.fleet import Behaviour, Link
    from simulators.generator import Recipe, generate, parse_mix
    from simulators.trial.run import LoadTestPlan

    if report and not (seconds or 0) <= _MOST_TEST_SECONDS:
        raise InvalidError("bad_option.too_many_seconds", most_test_seconds=_MOST_TEST_SECONDS)
    units = units or max(min(sites, 12), sites // 50)
    if behaviours is None:
        behaviours = _TEST_BEHAVIOURS if report else _BEHAVIOURS
    if links is None:
        links = _TEST_LINKS if report else _LINKS
    if prefix is None:  # each fleet under test has its own, so that one sandbox serves them all
        mark = zlib.crc32(repr((seed, sites, units, links)).encode())
        prefix = f"LOAD{mark:08X}" if report else "SIM"
    recipe = Recipe(
        prefix,
        seed,
        sites,
        units,
        parse_mix(behaviours, Behaviour, "--behaviours"),
        parse_mix(links, Link, "--links"),
        period_seconds,
    )
    connection = simulate_run.find(data_dir, url, token_file, mqtt_url, ca_file)
    if report:
        seconds = _TEST_SECONDS if seconds is None else seconds
        plan = LoadTestPlan(generate(recipe), prefix, seconds, wait_seconds)
        raise typer.Exit(simulate_run.load_test(connection, plan, report))
    polling = Polling(modbus_host, poll_seconds)
    simulate_run.run(connection, generate(recipe), prefix, polling, seconds)
