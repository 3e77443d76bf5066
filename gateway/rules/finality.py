"""A result is final when nothing open could change it, and nothing known contradicts it."""

from dataclasses import dataclass
from enum import StrEnum


class Wait(StrEnum):
    """What a result may be waiting for."""

    FISCAL_READINGS = "fiscal_readings"
    K = "k"
    SITE_CONFIRMATION = "site_confirmation"
    OPERATOR = "operator"


@dataclass(frozen=True, slots=True)
class OpenPoints:
    """What is still open about one result. Each service says which of these hold."""

    lacks_fiscal_readings: bool = False  # a figure that it needs is not a real fiscal reading
    depends_on_k: bool = False  # real K is missing, and some K from 0 to 2 would change it
    has_unconfirmed_sites: bool = False
    sources_disagree: bool = False  # by enough to change it
    needs_judgement: bool = False  # as a pass on a doubtful programme, or with none at all


def waiting_for(points: OpenPoints) -> tuple[Wait, ...]:
    """List what a result waits for. It is final when the list is empty."""
    waits = {
        Wait.FISCAL_READINGS: points.lacks_fiscal_readings,
        Wait.K: points.depends_on_k,
        Wait.SITE_CONFIRMATION: points.has_unconfirmed_sites,
        Wait.OPERATOR: points.sources_disagree or points.needs_judgement,
    }
    return tuple(wait for wait, is_open in waits.items() if is_open)
