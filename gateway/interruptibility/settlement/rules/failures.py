"""A failed order, or a relay that did not act. Orden IET/2013/2013, articles 11.2 and 11.4."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from gateway.interruptibility.settlement.rules.first_failure_penalty import FailureFigures


class Cause(StrEnum):
    EXECUTION = "execution"
    RELAY = "relay"


@dataclass(frozen=True, slots=True)
class Failure:
    cause: Cause
    at: datetime  # when the order started, or the relay should have tripped
    order_id: int | None = None
    figures: FailureFigures | None = None  # of an order
    is_final: bool = True

    @property
    def orders(self) -> list[int]:
        return [] if self.order_id is None else [self.order_id]
