"""What a provider may claim against an advance, and when. Capacity procedure, 13.1 and 13.3."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import iso, madrid
from gateway.settlement.rules.statements import Deadlines, SettlementPeriod, Stage

MOST_FILES = 20


class ClaimStatus(StrEnum):
    OPEN = "open"
    UPHELD = "upheld"
    REJECTED = "rejected"


@dataclass(frozen=True, slots=True)
class Claim:
    """A unit and a concept name a line, whether the advance has it or lacks it."""

    text: str
    unit: str | None = None
    concept: str | None = None
    order_id: int | None = None

    def __post_init__(self) -> None:
        if self.concept and not self.unit:
            raise InvalidError("unit_missing.claim", concept=self.concept)


def are_open(stage: Stage, due: Deadlines, now: datetime) -> bool:
    return stage is Stage.ADVANCE and now < due.claims_until


def require_open(period: SettlementPeriod, stage: Stage, due: Deadlines, now: datetime) -> None:
    if stage is Stage.DRAFT:
        by, facts = madrid(due.advance_by), {"advance_by": iso(due.advance_by)}
        raise ConflictError("no_advance", period=period, advance_by=by, facts=facts)
    if not are_open(stage, due, now):
        until, facts = madrid(due.claims_until), {"claims_until": iso(due.claims_until)}
        raise ConflictError("claims_closed", period=period, claims_until=until, facts=facts)
