"""Plain text for a person: the same in a terminal, a pipe or an email, at 80 columns."""

import textwrap
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from decimal import ROUND_DOWN, Decimal

from gateway.core.errors import Fault
from gateway.core.messages import Message
from gateway.core.periods import HOUR, Period

WIDTH = 80
_MAX_BULLETS = 10
_PLACES = 5


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Iterable[int] = (0,)) -> str:
    """Lay out columns, to the right unless in `left`. A header may have two lines."""
    left = set(left)
    top, _, bottom = zip(*(name.partition("\n") for name in header), strict=True)
    heading = [top, bottom] if any(bottom) else [top]
    widths = [max(map(len, column)) for column in zip(*heading, *rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if at in left else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (*heading, ["-" * width for width in widths], *rows)
    )


def paragraph(text: str, lead: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def bullets(title: str, items: Sequence[Message | str]) -> str:
    """List the first few items under a title. With none, give nothing."""
    lines = [paragraph(str(item), "  - ") for item in items[:_MAX_BULLETS]]
    if len(items) > _MAX_BULLETS:
        lines.append(f"  ... and {len(items) - _MAX_BULLETS:,} more; --json lists them all.")
    return "\n".join([f"{title}:", *lines]) if items else ""


def page(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks))


def figure(value: Decimal, places: int | None = None) -> str:
    """Write a number, cut rather than rounded so that one under a limit never reads as it."""
    places = decimals([value]) if places is None else places
    return f"{value.quantize(Decimal(10) ** -places, ROUND_DOWN):,f}"


def decimals(values: Iterable[Decimal]) -> int:
    """Return the decimals that a column needs, up to five."""
    needed = (len(f"{value:f}".partition(".")[2][:_PLACES].rstrip("0")) for value in values)
    return max(needed, default=0)


def moment(instant: datetime, zone: tzinfo) -> str:
    local = instant.astimezone(zone)
    return local.isoformat(" ", "seconds" if local.second else "minutes")


def span(period: Period, zone: tzinfo) -> str:
    return f"{moment(period.start, zone)} to {moment(period.end, zone)}"


def fault_json(fault: Fault) -> dict[str, str | int | None]:
    return {"line": fault.line, "field": fault.field, "detail": str(fault.detail)}


def column(values: Sequence[Decimal | None], absent: str = "unknown") -> list[str]:
    places = decimals(value for value in values if value is not None)
    return [absent if value is None else figure(value, places) for value in values]


def labels(periods: list[Period], zone: tzinfo) -> list[str]:
    """Name each period by its times, with the offset or the day where those would repeat."""
    starts = [period.start.astimezone(zone) for period in periods]
    days = len(periods) > 1 and periods[-1].start - periods[0].start >= 24 * HOUR
    changes = len({start.utcoffset() for start in starts}) > 1
    labels = []
    for period, start in zip(periods, starts, strict=True):
        day = f"{start:%d} " if days else ""
        offset = " " + f"{start:%z}".removesuffix("00") if changes else ""
        labels.append(f"{day}{start:%H:%M}-{start + period.length:%H:%M}{offset}")
    return labels


def shown_zone(at: datetime, given: tzinfo, of_file: tzinfo) -> tzinfo:
    """Keep the user's offset. If the file's zone agrees with it, follow that zone's changes."""
    agrees = at.astimezone(given).utcoffset() == at.astimezone(of_file).utcoffset()
    return of_file if agrees else given
