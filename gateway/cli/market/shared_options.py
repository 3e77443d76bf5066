"""The options that every market command takes: how to read its tables, and what to write."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gateway.cli.read_flags import FLAGS, flag, text_flags, with_added_flags

if TYPE_CHECKING:
    from gateway.cli.market.report import Report

_READING, _WRITING = "Reading the tables", "Output"
_READ_OPTIONS = {
    name: FLAGS[name]
    for name in ("timezone", "label", "decimal", "date_order", "repeated_hour", "sheet")
} | {"repeated_hour": ("file-order", FLAGS["repeated_hour"][1])}
_FILES = {
    "xlsx": "Also write every table to a workbook.",
    "chart": "Also write a chart, as an HTML page.",
}


def with_shared_options(command: Callable[..., "Report"]) -> Callable[..., None]:
    """Give a command its first argument, the read options, and deliver the report that it makes."""

    def run(*, as_json: bool, xlsx: Path | None, chart: Path | None, **given: Any) -> None:
        from adapters.tables.options import ReadOptions
        from gateway.cli.market import delivery

        options = ReadOptions(**{name: given.pop(name) for name in _READ_OPTIONS})
        outputs = delivery.Outputs(as_json, xlsx, chart, given.get("out"))
        outputs.require_apart(value for name, value in given.items() if name != "out")
        delivery.deliver(command(options, **given), outputs)

    added = [
        flag("as_json", bool, False, "--json", help="Print JSON.", rich_help_panel=_WRITING),
        *(
            flag(name, Path | None, None, metavar="FILE", help=text, rich_help_panel=_WRITING)
            for name, text in _FILES.items()
        ),
        *text_flags(_READ_OPTIONS, _READING),
    ]
    return with_added_flags(command, run, added)
