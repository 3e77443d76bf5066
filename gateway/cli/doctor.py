"""`relevo doctor`."""

from typing import Annotated

import typer

from gateway.cli.gateway_options import Config, DatabaseUrl, DataDir


def doctor(
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    mqtt_url: Annotated[str | None, typer.Option(help="An external broker, as for serve.")] = None,
    config: Config = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Check a gateway, running or stopped, and change nothing. Exits with 1 if a check fails."""
    import asyncio
    import json
    from dataclasses import asdict

    from gateway.runtime import doctor as checks
    from gateway.runtime import settings

    chosen = settings.load(config, data_dir=data_dir, database_url=database_url, mqtt_url=mqtt_url)
    findings = asyncio.run(checks.examine(chosen))
    is_ok = all(finding.status is not checks.CheckStatus.FAILED for finding in findings)
    if as_json:
        report = {"ok": is_ok, "checks": [asdict(finding) for finding in findings]}
        typer.echo(json.dumps(report, indent=2, default=str))
    else:
        for finding in findings:
            typer.echo(f"{finding.status:8} {finding.check:12} {finding.detail}")
    raise typer.Exit(0 if is_ok else 1)
