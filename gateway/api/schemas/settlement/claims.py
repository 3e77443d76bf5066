"""Claims, their evidence and their answers."""

from datetime import datetime
from enum import StrEnum
from typing import Literal

from pydantic import Field

from gateway.api.schemas.fields import Code, In, Out, RecordId, Text
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.interruptibility.settlement.rules import entries
from gateway.settlement.rules.claims import Claim, ClaimStatus

_CONCEPTS = {each.name: each.value for each in (*pay_and_penalties.Concept, *entries.Concept)}
Concept = StrEnum("Concept", _CONCEPTS)  # type: ignore[misc]
Concept.__doc__ = "The procedures' own names. PO 14.11 gives none to its B.8, so OPINF is ours."


class ClaimIn(In):
    text: Text
    unit: Code | None = None
    concept: Concept | None = Field(None, description="With `unit`, it names a line.")
    order_id: RecordId | None = None
    provider: Code | None = Field(None, description="Only an admin needs it.")

    @property
    def claim(self) -> Claim:
        return Claim(self.text, self.unit, self.concept, self.order_id)


class ClaimAnswerIn(In):
    outcome: Literal["upheld", "rejected"]
    reason: Text


class ClaimEvidenceOut(Out):
    upload_id: int
    name: str
    sha256: str
    size_bytes: int
    received_at: datetime


class ClaimOut(Out):
    id: int
    period: str
    version: int = Field(description="Of the advance that it was filed against.")
    provider: str
    unit: str | None
    concept: str | None
    order_id: int | None
    text: str
    filed_at: datetime
    filed_by: str
    evidence: list[ClaimEvidenceOut]
    status: ClaimStatus
    reason: str | None = Field(description="The answer's.")
    answered_at: datetime | None
    answered_by: str | None
