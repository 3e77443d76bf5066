"""Which reading counts when several files give the same period, and what their names say of it."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import chain, groupby, pairwise, zip_longest
from typing import NamedTuple

from adapters.files.meters.curves import Curve, Reading
from adapters.tables.findings import Findings, refusal
from adapters.tables.spans import Span, joined, period_of
from adapters.tables.times.stamps import HOUR, QUARTER
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.metering.rules.meter_readings import Edition

_SHOWN = 80  # characters of a member's name


# As in P1D_0031_0762_20270113.1, with what packing, renaming or a second download may add.
_NAME = re.compile(
    r"(\w+_(\d{8}))(?: ?\(\d+\))?\.(\d{1,4})(?: ?\(\d+\))?(?:\.(?:gz|bz2|zip|txt|csv))*",
    re.ASCII | re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Part:
    """What one file says of one supply point."""

    member: str
    curve: Curve
    disowned: Sequence[Span]  # joined
    lines: Sequence[int] = ()

    @classmethod
    def of(
        cls,
        member: str,
        curve: Curve,
        unusable: Sequence[Span],
        blank: Sequence[Span],
        lines: Sequence[int] = (),
    ) -> "Part":
        """Build a part. A blank is only absent, but in a later version it withdraws a value."""
        spans = joined(chain(unusable, blank if _edition(member).version else ()))
        return cls(member, curve, list(_uncovered(spans, curve)), lines)

    @property
    def span(self) -> Span:
        edges = [*self.disowned, self.curve.span] if self.curve else self.disowned
        return min(edges)[0], max(end for _, end in edges)


class Combined(NamedTuple):
    curve: Curve
    disowned: list[Span]
    editions: list[tuple[Span, Edition]]


class _Claim(NamedTuple):
    reading: Reading
    member: str
    line: int | None


def member_name(name: str) -> str:
    return repr(name if len(name) <= _SHOWN else "..." + name[-_SHOWN:])


def combine(parts: list[Part], findings: Findings) -> Combined:
    """Return one supply point's known readings, what it disowns, and where both came from."""
    parts = sorted((p for p in parts if p.curve or p.disowned), key=lambda part: part.span)
    if all(a.span[1] <= b.span[0] for a, b in pairwise(parts)):
        curve = parts[0].curve if len(parts) == 1 else Curve.of(chain(*(p.curve for p in parts)))
        disowned = joined(span for part in parts for span in part.disowned)
        return Combined(curve, disowned, _editions([(part.span, part.member) for part in parts]))
    chosen = _chosen(parts, findings)
    curve = taken = Curve.of(claim.reading for claim in chosen)
    origins = [(claim.reading[:2], claim.member) for claim in chosen]
    disowned = []
    for part in sorted(parts, key=lambda part: _edition(part.member)[1:], reverse=True):
        if spans := list(_uncovered(part.disowned, taken)):
            disowned += spans
            origins += [(span, part.member) for span in spans]
            taken = Curve.of((*span, "", 0) for span in joined(span for span, _ in origins))
    return Combined(curve, joined(disowned), _editions(sorted(origins)))


def _chosen(parts: list[Part], findings: Findings) -> list[_Claim]:
    claims: dict[Span, list[_Claim]] = {}
    for part in parts:
        withdrawn = joined(
            span
            for other in parts
            if other.disowned and _is_later(other.member, part.member)
            for span in other.disowned
        )
        for reading, line in zip_longest(part.curve, part.lines):
            if withdrawn and _touches(withdrawn, reading[:2]):
                findings.warn("files.periods_withdrawn")
            else:
                claims.setdefault(reading[:2], []).append(_Claim(reading, part.member, line))
    known = {span: _best(found, findings) for span, found in claims.items()}
    _choose_hours_or_quarters(known, findings)
    chosen = [known[span] for span in sorted(known)]
    for earlier, later in pairwise(chosen):
        if later.reading[0] < earlier.reading[1]:
            raise _conflict(earlier, later)
    return chosen


def _best(claims: list[_Claim], findings: Findings) -> _Claim:
    """Choose a period's reading: by later version or rectification, then real, then later."""
    if len(claims) == 1:
        return claims[0]
    issues = [_edition(claim.member) for claim in claims]
    current = [c for c in claims if not any(i.replaces(_edition(c.member)) for i in issues)]
    best = max(current, key=_rank)
    for other in current:
        is_dated = _edition(other.member).issued
        is_level = _rank(other) == _rank(best) or (
            _rank(other)[0] == _rank(best)[0] and not is_dated
        )
        if is_level and Decimal(other.reading[2]) != Decimal(best.reading[2]):
            raise _conflict(best, other)
    if any(claim.reading != best.reading for claim in claims):
        findings.warn("files.periods_in_several_files")
    return best


def _rank(claim: _Claim) -> tuple[bool, str]:
    return not claim.reading[3], _edition(claim.member).issued


def _edition(member: str) -> Edition:
    return edition_of(member) or Edition(member, "", 0)


def _is_later(member: str, other: str) -> bool:
    one, two = _edition(member), _edition(other)
    return one.replaces(two) or one.issued > two.issued > ""


def _editions(origins: list[tuple[Span, str]]) -> list[tuple[Span, Edition]]:
    """Join the neighbouring spans that come from one file."""
    runs = ((key, list(run)) for key, run in groupby(origins, lambda found: edition_of(found[1])))
    return [((run[0][0][0], run[-1][0][1]), edition) for edition, run in runs if edition]


def _touches(spans: Sequence[Span], span: Span) -> bool:
    at = bisect_right(spans, span[0], key=lambda each: each[1])
    return at < len(spans) and spans[at][0] < span[1]


def _uncovered(spans: Sequence[Span], curve: Curve) -> Iterator[Span]:
    """Yield the parts of `spans` for which `curve` has no reading."""
    for start, end in spans:
        since, at = start, bisect_right(curve.ends, start)
        while at < len(curve) and curve.starts[at] < end:
            if since < curve.starts[at]:
                yield since, curve.starts[at]
            since, at = curve.ends[at], at + 1
        if since < end:
            yield since, end


def _choose_hours_or_quarters(known: dict[Span, _Claim], findings: Findings) -> None:
    for start, end in [span for span in known if span[1] - span[0] == HOUR]:
        spans = [(at, at + QUARTER) for at in range(start, end, QUARTER)]
        if not (quarters := [span for span in spans if span in known]):
            continue
        is_estimated = known[start, end].reading[3]
        are_real = [not known[span].reading[3] for span in quarters]
        is_whole = quarters == spans
        keep_quarters = (
            (is_whole or any(are_real)) if is_estimated else (is_whole and all(are_real))
        )
        for span in [(start, end)] if keep_quarters else quarters:
            del known[span]
        findings.warn("files.hours_and_quarters")


def _conflict(one: _Claim, other: _Claim) -> InvalidError:
    where: Message | str = member_name(one.member)
    if one.line:
        where = Message("files.line_of_file", name=where, line=one.line)
    return refusal(
        "overlapping_periods.between_files",
        member=member_name(other.member),
        period=period_of(other.reading[:2]),
        where=where,
        line=other.line,
    )


def base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


@lru_cache(maxsize=1024)
def edition_of(path: str) -> Edition | None:
    match = _NAME.fullmatch(base_name(path))
    return Edition(match[1].upper(), match[2], int(match[3])) if match else None
