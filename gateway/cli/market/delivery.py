"""A report as text, JSON, a workbook, a chart or a plain file."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import msgspec
import typer

from gateway.cli import flags, tables
from gateway.cli.market.report import Figure, Kind, Report, Table
from gateway.core.periods import MADRID, madrid

_MOST_ROWS = 200  # in the text
_MOST_PLACES = 9
_AS_JSON: dict[Kind, Callable[[Any], Any]] = {
    Kind.TEXT: str,
    Kind.NUMBER: lambda value: value if isinstance(value, int) else float(value),
    Kind.EUROS: "{:f}".format,
    Kind.BOOLEAN: bool,
    Kind.TIME: lambda instant: instant.astimezone(MADRID).isoformat(),
}


@dataclass(frozen=True, slots=True)
class Outputs:
    as_json: bool
    xlsx: Path | None
    chart: Path | None
    out: Path | None

    def files(self) -> list[tuple[str, Path, Callable[[Report], bytes]]]:
        named = (
            ("--out", self.out, _plain_file),
            ("--xlsx", self.xlsx, _workbook),
            ("--chart", self.chart, _chart_page),
        )
        return [(flag, path, write) for flag, path, write in named if path]

    def require_apart(self, arguments: Iterable[Any]) -> None:
        """Refuse an output that would overwrite an input, or another output."""
        flat = (
            each for given in arguments for each in (given if isinstance(given, list) else [given])
        )
        taken = {each.resolve() for each in flat if isinstance(each, Path)}
        for flag, path, _ in self.files():
            if path.resolve() in taken:
                raise flags.wrong(flag, "market.flag_path_twice", path=path)
            taken.add(path.resolve())


def deliver(report: Report, outputs: Outputs) -> None:
    for flag, path, write in outputs.files():
        try:
            path.write_bytes(write(report))
        except OSError as error:
            raise flags.wrong(flag, "market.unwritable", path=path, cause=error.strerror) from None
    if outputs.as_json:
        typer.echo(msgspec.json.encode(_document(report), enc_hook=str).decode())
    else:
        typer.echo(_text(report))


def _document(report: Report) -> dict[str, Any]:
    def objects(columns: Sequence[Figure], rows: Sequence[Sequence[Any]]) -> list[dict[str, Any]]:
        keys, writers = [f.key for f in columns], [_AS_JSON[f.kind] for f in columns]
        by_column = [
            [None if row[at] is None else write(row[at]) for row in rows]
            for at, write in enumerate(writers)
        ]
        return [dict(zip(keys, row, strict=True)) for row in zip(*by_column, strict=True)]

    summary = {f.key: v if v is None else _AS_JSON[f.kind](v) for f, v in report.summary}
    listed = {table.key: objects(table.columns, table.rows) for table in report.tables}
    return summary | listed | {"warnings": report.warnings}


def _text(report: Report) -> str:
    return tables.page(
        report.title,
        "\n".join(f"{heading}: {value}" for heading, value in _summary(report)),
        *(_table_text(table) for table in report.tables if table.rows),
        tables.bullets("Warnings", report.warnings),
    )


def _summary(report: Report) -> list[tuple[str, str]]:
    return [
        (figure.heading, _column_text(figure.kind, [value])[0])
        for figure, value in report.summary
        if figure.heading and value is not None
    ]


def _table_text(table: Table) -> str:
    """Lay out a table as text, without the columns that have nothing in them."""
    by_column = zip(table.columns, zip(*table.rows[:_MOST_ROWS], strict=True), strict=True)
    shown = [(f, values) for f, values in by_column if f.heading and set(values) != {None}]
    cells = list(zip(*(_column_text(f.kind, values) for f, values in shown), strict=True))
    left = [at for at, (f, _) in enumerate(shown) if f.kind not in (Kind.NUMBER, Kind.EUROS)]
    lines = [table.title, tables.table([f.heading or "" for f, _ in shown], cells, left)]
    if len(table.rows) > _MOST_ROWS:
        lines.append(f"... and {len(table.rows) - _MOST_ROWS:,} more; --json and --xlsx have all.")
    return tables.page("\n".join(lines), table.note)


def _column_text(kind: Kind, values: Sequence[Any]) -> list[str]:
    write: Callable[[Any], str] = str
    if kind is Kind.BOOLEAN:
        write = {True: "yes", False: "no"}.__getitem__
    elif kind is Kind.TIME:
        write = lambda instant: tables.moment(instant, MADRID)  # noqa: E731
    elif kind is not Kind.TEXT:
        values = [None if value is None else _decimal(value) for value in values]
        known = [value for value in values if value is not None]
        places = tables.decimals(known)
        if kind is Kind.EUROS:
            written = (len(f"{value:f}".partition(".")[2]) for value in known)
            places = min(max(written, default=0), _MOST_PLACES)
        write = lambda value: tables.figure(value, places)  # noqa: E731
    return ["-" if value is None else write(value) for value in values]


def _decimal(value: int | Decimal | Fraction) -> Decimal:
    if isinstance(value, Fraction):
        return Decimal(value.numerator) / value.denominator
    return Decimal(value)


def _plain_file(report: Report) -> bytes:
    from adapters.tables.export import defuse

    assert report.out is not None
    as_text: dict[Kind, Callable[[Any], str]] = {Kind.TEXT: defuse, Kind.TIME: madrid}
    writers = [as_text.get(column.kind, "{:f}".format) for column in report.out.columns]
    text = io.StringIO()
    file = csv.writer(text, lineterminator="\n")
    file.writerow(column.key for column in report.out.columns)
    file.writerows(
        ["" if value is None else write(value) for write, value in zip(writers, row, strict=True)]
        for row in report.out.rows
    )
    return text.getvalue().encode()


def _workbook(report: Report) -> bytes:
    from adapters.tables import export

    def column(figure: Figure) -> export.Column:
        if figure.kind not in (Kind.NUMBER, Kind.EUROS):
            return export.Column(figure.key, export.Kind[figure.kind.name])
        is_money = figure.key.endswith("_eur")
        return export.Column(figure.key, export.Kind.MONEY if is_money else export.Kind.NUMBER)

    figures, values = [f for f, _ in report.summary], [value for _, value in report.summary]
    warning = Figure("warning", None, Kind.TEXT)
    sheets = [
        export.Sheet(
            table.key,
            [column(figure) for figure in table.columns],
            ([_decimal(v) if isinstance(v, Fraction) else v for v in row] for row in table.rows),
        )
        for table in (
            *report.tables,
            Table("summary", "", figures, [values] if figures else []),
            Table("warnings", "", [warning], [[each] for each in report.warnings]),
        )
        if table.rows or table in report.tables
    ]
    file = io.BytesIO()
    export.write_xlsx(sheets, file)
    return file.getvalue()


def _chart_page(report: Report) -> bytes:
    from dashboards.console.rendering import inline_styles, render

    return render(
        "market/chart.html",
        "en",
        title=report.title,
        summary=_summary(report),
        chart=report.chart(),
        css=inline_styles("0-base", "1-parts", "chart"),
    ).encode()
