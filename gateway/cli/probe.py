"""`relevo probe`: read one Modbus device, and show what it gave."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

if TYPE_CHECKING:
    from adapters.modbus.probing import Finding, Probe


def probe(
    template: Annotated[str, Option(help="Such as sdm630, or relevo for a controller.")],
    host: Annotated[str | None, Option(help="An IP address or a name.")] = None,
    port: int = 502,
    device_id: int = 1,
    transport: Annotated[str | None, Option(help="tcp, rtu_over_tcp or serial.")] = None,
    serial_port: Annotated[str | None, Option(help="Such as /dev/ttyUSB0.")] = None,
    baud_rate: int = 9600,
    parity: Annotated[str, Option(help="N, E or O.")] = "N",
    stop_bits: int = 1,
    word_order: Annotated[str | None, Option(help="high_first or low_first.")] = None,
    ct_ratio: Annotated[float, Option(help="For a meter that gives secondary values.")] = 1,
    timeout_seconds: float = 3,
    contracted_kw: Annotated[float | None, Option(min=0, help="Sharpens the hints.")] = None,
    templates: Annotated[Path | None, Option(help="A directory of your own templates.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Read one Modbus device and print raw and decoded values. It never writes."""
    import asyncio
    import json
    from dataclasses import asdict

    from adapters.modbus import probing
    from adapters.modbus.devices import Device
    from adapters.modbus.template import find, load_templates
    from gateway.runtime import settings

    chosen = settings.load(modbus_templates=templates)
    device = Device.parse(
        {
            "template": template,
            "transport": transport or ("serial" if serial_port else "tcp"),
            "host": host,
            "port": port,
            "device_id": device_id,
            "serial_port": serial_port,
            "baud_rate": baud_rate,
            "parity": parity,
            "stop_bits": stop_bits,
            "word_order": word_order,
            "ct_ratio": ct_ratio,
            "timeout_seconds": timeout_seconds,
        }
    )
    kind = find(load_templates(chosen.modbus_templates), template)
    max_kw = contracted_kw and contracted_kw * float(chosen.counter_max_ratio)
    result = asyncio.run(probing.probe(device, kind, chosen.modbus_networks, max_kw))
    if as_json:
        orders = result.orders and result.orders._asdict()
        typer.echo(json.dumps(asdict(result) | {"orders": orders}, indent=2, default=str))
    else:
        title = (
            f"Device {device_id} at {device.endpoint}, as {template}: function {kind.function}, "
            f"{device.word_order or kind.word_order}."
        )
        typer.echo(_text(title, result))
    raise typer.Exit(0 if result.is_sound else 1)


def _text(title: str, result: "Probe") -> str:
    from gateway.cli import tables

    header = ("Quantity", "Wire address", "Type", "Raw", "Value")
    orders = ""
    if result.orders:
        registers = {"acknowledged": result.acknowledged_revision, **result.orders._asdict()}
        orders = tables.table(("Orders", "Value"), [(k, str(v)) for k, v in registers.items()])
    return tables.page(
        tables.paragraph(title),
        tables.table(header, [_row(finding) for finding in result.findings], left=(0, 2, 3)),
        orders,
        tables.bullets("Problems", [str(f.problem) for f in result.findings if f.problem]),
        tables.bullets("Hints", list(map(str, result.hints))),
    )


def _row(finding: "Finding") -> tuple[str, ...]:
    raw = " ".join(f"{word:04X}" for word in finding.words) if finding.words else "refused"
    value = "no value" if finding.value is None else f"{finding.value:,.10g}"
    return finding.quantity, str(finding.address), finding.type, raw, value
