"""A result is final when nothing open could change it, and nothing known contradicts it."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum


class Wait(StrEnum):
    """What a result may be waiting for."""

    FISCAL_READINGS = "fiscal_readings"
    K = "k"
    SITE_CONFIRMATION = "site_confirmation"
    OPERATOR = "operator"
    STRESS_HOURS = "stress_hours"  # only an availability that no meter measures


_EXPLANATIONS = {
    Wait.FISCAL_READINGS: "the metering role to load real fiscal readings",
    Wait.K: "the metering role to load real K, which could change it",
    Wait.SITE_CONFIRMATION: "the metering role to confirm the sites",
    Wait.OPERATOR: "an operator to decide it",
    Wait.STRESS_HOURS: "the year's last stress hour to end",
}


@dataclass(frozen=True, slots=True)
class OpenPoints:
    """What is still open about one result. Each service says which of these hold."""

    lacks_fiscal_readings: bool = False  # a figure that it needs is not a real fiscal reading
    depends_on_k: bool = False  # real K is missing, and some K from 0 to 2 would change it
    has_unconfirmed_sites: bool = False
    sources_disagree: bool = False  # by enough to change it
    needs_judgement: bool = False  # as a pass on a doubtful programme, or with none at all
    has_hours_to_come: bool = False


def waiting_for(points: OpenPoints) -> tuple[Wait, ...]:
    """List what a result waits for. It is final when the list is empty."""
    waits = {
        Wait.FISCAL_READINGS: points.lacks_fiscal_readings,
        Wait.K: points.depends_on_k,
        Wait.SITE_CONFIRMATION: points.has_unconfirmed_sites,
        Wait.OPERATOR: points.sources_disagree or points.needs_judgement,
        Wait.STRESS_HOURS: points.has_hours_to_come,
    }
    return tuple(wait for wait, is_open in waits.items() if is_open)


def explain(waits: Iterable[Wait], subject: str = "It") -> str:
    """Say in one sentence what is awaited, and who must act. It is empty if nothing is."""
    awaited = "; and for ".join(_EXPLANATIONS[wait] for wait in waits)
    return awaited and f"{subject} waits for {awaited}."
