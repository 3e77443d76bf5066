"""`relevo simulate --report`: running the load test, and giving its report."""

import json
from pathlib import Path

import typer

from gateway.cli import tables
from gateway.cli.sandbox import simulate_run
from gateway.cli.sandbox.report_files import EXIT_INTERRUPTED, explaining_write
from gateway.core.errors import InvalidError
from simulators.client import GatewayAccess, Json
from simulators.trial.run import LoadTest, LoadTestPlan

_PERCENTILES = ("p50", "p95", "p99", "max")
_MOST_BEHIND_SECONDS = 1


def run(to: GatewayAccess, plan: LoadTestPlan, file: Path) -> int:
    """Run the load test, write its report, and return the exit status."""
    if any(site.link.is_polled for unit in plan.units for site in unit.sites):
        raise InvalidError("bad_option.links_polled")
    with explaining_write(
        "--report", file
    ):  # a bad path should not cost a run, nor bad input an earlier report
        is_new = not file.exists()
        file.open("a").close()
        if is_new:
            file.unlink()
    simulate_run.allow_connections(plan.units)
    sites = sum(len(unit.sites) for unit in plan.units)
    typer.echo(f"Registering {sites:,} sites in {len(plan.units):,} units as {plan.prefix}.")
    trial = LoadTest(to, plan, typer.echo)
    has_ended = simulate_run.until_a_signal(trial.run())
    if not trial.has_begun:
        return EXIT_INTERRUPTED
    report = trial.report()
    typer.echo(f"\n{_page(report)}")
    with explaining_write("--report", file):
        file.write_text(json.dumps(report, indent=2) + "\n")
    return int(not report["passed"]) if has_ended else EXIT_INTERRUPTED


def _page(report: Json) -> str:
    result = tables.bullets("FAILED", report["problems"]) or "PASSED: nothing was lost or wrong."
    return tables.page(_figures(report) if "readings" in report else "", result)


def _figures(report: Json) -> str:
    readings, orders, verdicts = report["readings"], report["orders"], report["verdicts"]
    counts = ("sent", "resent", "stored", "lost", "wrong")
    times = {"Reading's lag": report["lag_seconds"], "Order's delivery": report["delivery_seconds"]}
    behind = (
        f"This program fell {readings['behind_seconds']:.1f} s behind in sending, so the load was "
        f"less even than asked. Give it more processor time, or fewer sites."
    )
    return tables.page(
        tables.paragraph(
            f"{report['sites']:,} sites on {report['connections']:,} connections, at "
            f"{readings['per_second']:,g} readings a second. {orders['issued']:,} orders issued, "
            f"{orders['acknowledged']:,} acknowledged."
        ),
        tables.paragraph(behind) if readings["behind_seconds"] > _MOST_BEHIND_SECONDS else "",
        tables.table(["", *counts], [["Readings", *(f"{readings[name]:,}" for name in counts)]]),
        tables.table(
            ["Seconds", "samples", *_PERCENTILES],
            [
                [what, f"{each['samples']:,}", *(_seconds(each, name) for name in _PERCENTILES)]
                for what, each in times.items()
            ],
        ),
        tables.table(
            ["Verdict", "expected", "found"],
            [
                [name, f"{verdicts['expected'][name]:,}", f"{verdicts['found'][name]:,}"]
                for name in sorted({*verdicts["expected"], *verdicts["found"]})
            ],
        ),
    )


def _seconds(figures: Json, name: str) -> str:
    if figures[name] is None:
        return "never" if figures["samples"] else "unknown"
    return f"{figures[name]:.3f}"
