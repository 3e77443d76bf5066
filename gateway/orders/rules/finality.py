"""A result is final when nothing open could change it, and nothing known contradicts it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from gateway.core.messages import Message


class Wait(StrEnum):
    """What a result may be waiting for."""

    FISCAL_READINGS = "fiscal_readings"
    K = "k"
    SITE_CONFIRMATION = "site_confirmation"
    OPERATOR = "operator"
    STRESS_HOURS = "stress_hours"  # only an availability that no meter measures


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


def awaited(waits: Iterable[Wait]) -> Message:
    """Say what is awaited and who must act, in words that follow "It waits for"."""
    return Message("verdicts.awaited", waits=[Message(f"verdicts.wait.{wait}") for wait in waits])


def with_waits(finding: Message, waits: Sequence[Wait]) -> Message:
    """Follow a finding with a sentence on what it waits for, if it is not final."""
    return Message("verdicts.waiting", finding=finding, waits=awaited(waits)) if waits else finding
