"""Summing up measured times."""

import math
from collections.abc import Mapping, Sequence


def percentile(ordered: Sequence[float], percent: int) -> float:
    """Return a percentile by nearest rank. Of no values, it is not a number."""
    return ordered[math.ceil(len(ordered) * percent / 100) - 1] if ordered else math.nan


def percentiles(ordered: Sequence[float], percents: Mapping[str, int]) -> dict[str, float]:
    return {name: percentile(ordered, percent) for name, percent in percents.items()}


def rounded(figures: Mapping[str, float], digits: int) -> dict[str, float | None]:
    """Round figures for JSON, where one that is unknown or endless is null."""
    return {name: round(x, digits) if math.isfinite(x) else None for name, x in figures.items()}
