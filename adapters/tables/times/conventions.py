"""Formats whose times end their periods, and files that plainly do otherwise."""

from adapters.tables.findings import refusal
from adapters.tables.times.clock import wall_text
from adapters.tables.times.stamps import DAY, HOUR


def require_end_labels(first: int, last: int, step: int) -> None:
    """Refuse a file that is whole days only if its wall times are not ends.

    Whole days run from one step past midnight to midnight. Those that start at midnight are
    labelled by their starts. Quarter-hours that start at 01:00 count their hours from 1.
    """
    if (last - first + step) % DAY or first % DAY == step:
        return
    times = f"these run from {wall_text(first)} to {wall_text(last)}"
    if first % DAY == 0:
        advice = "Set the label option to start if they are starts, or else to end."
    elif first % DAY == HOUR:
        advice = "If they are 45 minutes late, correct them. If not, set the label option to end."
    else:
        return
    detail = f"This format's times end their periods, up to midnight, but {times}. {advice}"
    raise refusal("ambiguous_label", detail, option="label")
