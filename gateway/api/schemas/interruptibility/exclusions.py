"""Exclusions from the interruptibility service, and what its guarantees look at."""

from datetime import datetime

from pydantic import Field

from gateway.api.schemas.fields import In, Instant, Out, Text
from gateway.core.messages import Message
from gateway.interruptibility.settlement.rules.conduct import Ground


class BreachWithdrawalIn(In):
    reason: Text


class InformationBreachIn(BreachWithdrawalIn):
    at: Instant | None = Field(None, description="It is billed in that month. By default, now.")


class InformationBreachOut(Out):
    at: datetime
    reason: str


class ExclusionOut(Out):
    contract: str
    unit: str
    provider: str
    month: str
    ground: Ground
    detail: Message
    final: bool = Field(description="False while it rests on something provisional.")
    bars_orders: bool = Field(description="An index does so once a statement is published.")
    information_breach: InformationBreachOut | None


class OptOutOut(Out):
    contract: str
    asked_at: datetime
