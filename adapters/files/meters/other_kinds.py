"""Tables that have the shape of a meter file, and are something else."""

from adapters.files.meters.curves import Curve
from adapters.tables import headers
from adapters.tables.findings import quote, refusal
from adapters.tables.table import Table, trim
from adapters.tables.times import period_columns
from gateway.core.periods import QUARTER
from gateway.metering.rules.meter_readings import Source

_PLAIN_PROGRAMME = ["start", "end", "kw"]
_SOURCES = {source.value for source in Source}


def refuse_other_tables(table: Table) -> None:
    """Refuse Relevo's own consumption export, and OMIE's prices."""
    if any(title.startswith("OMIE") for title in table.titles()):
        raise refusal("wrong_kind.omie_prices")
    at = next((n for n, name in enumerate(table.header) if headers.key(name) == "source"), None)
    if at is not None and not _SOURCES.isdisjoint(
        trim(cells[at]) for _, cells in table.rows() if len(cells) > at
    ):
        raise refusal(
            "wrong_kind.own_export", header=quote(table.header[at]), line=table.header_line
        )


def refuse_programme(table: Table, value_name: str, curves: list[Curve]) -> None:
    """Refuse a table whose values are planned, by their header or a title that stands for one."""
    if [name.lower() for name in table.header] == _PLAIN_PROGRAMME:
        # Five-minute records have that header too, but a programme is in whole quarter-hours.
        is_finer = any(end % QUARTER.seconds for curve in curves for end in curve.ends)
        said = "" if is_finer else ",".join(table.header)
    else:
        is_named = headers.has(value_name, headers.DRAWN)
        captions = [value_name, *(() if is_named else table.titles())]
        captions += table.header if period_columns.is_header(table.header) else ()
        said = next((text for text in captions if headers.has(text, headers.PLANNED)), "")
    if said:
        raise refusal("wrong_kind.programme", said=quote(said), line=table.header_line)
