"""What `relevo demo` tells a person."""

import shlex
from collections.abc import Sequence
from decimal import Decimal

from gateway.cli import tables
from simulators.client import Json, period_of
from simulators.demo.cast import DAY
from simulators.demo.evening import EveningResults, hours
from simulators.demo.year import YEAR
from simulators.loads import Curve
from simulators.sandbox import Sandbox

_HEADER = ("Order", "Unit", "Shift", "Reduce\nkW", "Shortfall\n%", "Verdict", "Standing")
_YEAR_HEADER = ("Period", "Statement", "Lines", "Total\nEUR", "Penalties\nso far, EUR")

YEAR_OPENING = f"Starting a sandbox for the year {YEAR}, played from meter files."


def opening(curve: Curve | None) -> str:
    text = f"Starting a sandbox for a cold evening: {DAY:%A %d %B %Y}, Madrid time."
    if curve:
        text += f" Loads follow the file's {curve.day}, scaled to each site."
        if curve.filled_quarters:
            text += f" Its {curve.filled_quarters} missing quarter-hour(s) hold the load before."
        if curve.base_share:
            text += (
                f" Its evening is too low for the orders, so a steady {curve.base_share:.0%} of "
                f"each site's peak is put under it."
            )
    return tables.paragraph(text)


def verdicts(outcome: EveningResults) -> str:
    orders = outcome.orders
    not_passed = [
        tables.paragraph(f"{order['unit']}: {order['verification']['summary']}")
        for order in orders
        if order["verification"]["verdict"] != "passed"
    ]
    table = tables.table(_HEADER, [_row(order) for order in orders], left=(1, 2, 5, 6))
    return tables.page(table, *not_passed, *map(_interruption, outcome.interruptions))


def settlement(statements: Sequence[Json]) -> str:
    return tables.table(_YEAR_HEADER, list(map(_statement_row, statements)), left=(0, 1))


def invitation(server: Sandbox) -> str:
    return _invitation(server, "with a fourth shift under way", "", "/orders")


def invitation_to_close(server: Sandbox) -> str:
    path = f"/settlements/{YEAR}"
    return _invitation(server, f"with {YEAR} for you to close", path, f"{path}/close -X POST")


def _invitation(server: Sandbox, state: str, page: str, request: str) -> str:
    connection, token_file = server.connection, server.directory / "admin-token"
    return "\n".join(
        [
            f"The sandbox keeps serving at real speed, {state}.",
            f"  Console  {connection.url}{page}",
            f"  Log in   admin / {server.admin_password}",
            f"  MQTT     {connection.mqtt_host}:{connection.mqtt_port}",
            f"  Token    {token_file}",
            "Try this, and press Ctrl-C to stop:",
            f"  curl {connection.url}/api/v1{request} \\",
            f'    -H "Authorization: Bearer $(cat {shlex.quote(str(token_file))})"',
        ]
    )


def _statement_row(statement: Json) -> list[str]:
    accrued_eur = sum(Decimal(line["amount_eur"]) for line in statement["accrued"])
    return [
        statement["period"],
        statement["status"],
        str(len(statement["lines"])),
        f"{Decimal(statement['total_eur']):,}",
        f"{accrued_eur:,}" if accrued_eur else "",
    ]


def _interruption(order: Json) -> str:
    return tables.paragraph(
        f"{order['unit']}, interrupted from {hours(period_of(order))} under option "
        f"{order['execution']['option']} (order {order['id']}): {order['verification']['summary']}"
    )


def _row(order: Json) -> list[str]:
    found = order["verification"]
    is_known = found["verdict"] != "unverifiable"
    return [
        str(order["id"]),
        order["unit"],
        hours(period_of(order)),
        f"{order['reduce_kw']:,.0f}",
        tables.figure(Decimal(str(found["shortfall_percent"])), 1) if is_known else "unknown",
        found["verdict"],
        "final" if found["final"] else "provisional",
    ]
