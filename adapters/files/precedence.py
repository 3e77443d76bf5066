"""Which reading counts when several files in an archive give the same period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise, zip_longest
from typing import NamedTuple

from adapters.files.curves import Curve, Reading
from adapters.files.findings import Findings, refusal
from adapters.files.spans import Span, period_of
from gateway.rules.errors import InvalidError

_NAME = re.compile(r"(\w+_(\d{8}))\.(\d{1,4})")  # as in P1D_0031_0762_20270113.1
_QUARTER, _HOUR = 900, 3600
_SHOWN = 80  # characters of a member's name


@dataclass(frozen=True, slots=True)
class Part:
    """What one file says of one supply point. An empty kWh is a reading given as unknown."""

    member: str
    curve: Curve
    lines: Sequence[int] = ()


class _Claim(NamedTuple):
    reading: Reading
    member: str
    line: int | None


def member_name(name: str) -> str:
    return repr(name if len(name) <= _SHOWN else "..." + name[-_SHOWN:])


def combine(parts: list[Part], findings: Findings) -> Curve:
    """Give one supply point's known readings."""
    parts = sorted((part for part in parts if part.curve), key=lambda part: part.curve.span)
    if len(parts) == 1 and "" not in parts[0].curve.kwh.split(" "):
        return parts[0].curve
    if all(a.curve.span[1] <= b.curve.span[0] for a, b in pairwise(parts)):
        return Curve.of([reading for part in parts for reading in part.curve if reading[2]])
    claims: dict[Span, list[_Claim]] = {}
    for part in parts:
        for reading, line in zip_longest(part.curve, part.lines):
            claims.setdefault(reading[:2], []).append(_Claim(reading, part.member, line))
    best = {span: _best(found, findings) for span, found in claims.items()}
    known = {span: claim for span, claim in best.items() if claim.reading[2]}
    _choose_hours_or_quarters(known, findings)
    chosen = [known[span] for span in sorted(known)]
    for earlier, later in pairwise(chosen):
        if later.reading[0] < earlier.reading[1]:
            raise _conflict(earlier, later)
    return Curve.of(claim.reading for claim in chosen)


def _best(claims: list[_Claim], findings: Findings) -> _Claim:
    """A file's latest version speaks for it. Then known, real and later issued win, in turn."""
    if len(claims) == 1:
        return claims[0]
    versions = {stem: n for stem, _, n in sorted(_issue(claim.member) for claim in claims)}
    current = [c for c in claims if _issue(c.member)[2] == versions[_issue(c.member)[0]]]
    best = max(current, key=_rank)
    for other in current:
        is_dated = _issue(other.member)[1]
        is_level = _rank(other) == _rank(best) or (
            _rank(other)[:2] == _rank(best)[:2] and not is_dated
        )
        if is_level and Decimal(other.reading[2] or 0) != Decimal(best.reading[2] or 0):
            raise _conflict(best, other)
    if any(claim.reading != best.reading for claim in claims):
        findings.warn(
            "Some periods are in several files. The later version was taken, then the real "
            "reading, then the later issue."
        )
    return best


def _rank(claim: _Claim) -> tuple[bool, bool, str]:
    _, _, kwh, estimated = claim.reading
    return bool(kwh), not estimated, _issue(claim.member)[1]


@lru_cache(maxsize=1024)
def _issue(member: str) -> tuple[str, str, int]:
    """Give a file's name without its version, its date of issue, and its version."""
    match = _NAME.fullmatch(member.rpartition("/")[2])
    return (match[1].upper(), match[2], int(match[3])) if match else (member, "", 0)


def _choose_hours_or_quarters(known: dict[Span, _Claim], findings: Findings) -> None:
    for start, end in [span for span in known if span[1] - span[0] == _HOUR]:
        spans = [(at, at + _QUARTER) for at in range(start, end, _QUARTER)]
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
        findings.warn(
            "Some hours are given both whole and by quarter-hours. The quarter-hours were taken, "
            "unless the hour's reading was more complete or more final."
        )


def _conflict(one: _Claim, other: _Claim) -> InvalidError:
    where = f"line {one.line} of " if one.line else ""
    return refusal(
        "overlapping_periods",
        f"In {member_name(other.member)}, the period {period_of(other.reading[:2])} conflicts with "
        f"{where}{member_name(one.member)}, and neither file is later. Load them one at a time.",
        line=other.line,
    )
