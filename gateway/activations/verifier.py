"""The seam through which a service verifies one kind of duty."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Generic, TypeVar

from gateway.core.context import Gateway, ServicePart, Transaction
from gateway.orders.past_reads import PastReads
from gateway.orders.rules import evidence
from gateway.orders.rules.duties import Duty
from gateway.orders.rules.evidence import Decision, Document, Judgement, SiteTotal
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Progress
from gateway.schedules.rules.programmes import Baseline

Case = TypeVar("Case")


class Verifier(ServicePart, ABC, Generic[Case]):
    """Only `gather` and `judge` are required.

    Each revision stores its case and `version`, so that `judge` can give its document again.
    """

    duty: type[Duty]
    case_type: type[Case]  # a dataclass of exact values. Give a default to any field added later
    version: int  # of the rule that `judge` applies

    @abstractmethod
    async def gather(
        self, tx: Transaction, orders: Sequence[Order], decisions: Mapping[int, Decision], /
    ) -> dict[int, Case]:
        """Load all that the verdict of each order depends on, by its id. Some may be void."""

    @abstractmethod
    def judge(self, case: Case, /) -> Judgement | None:
        """Judge a case, and read nothing else. None asks for `gather_more`."""

    async def gather_more(
        self, _tx: Transaction, _orders: Sequence[Order], _cases: Mapping[int, Case], /
    ) -> dict[int, Case]:
        """Add to these orders' cases the costly data that few verdicts turn on."""
        raise NotImplementedError

    async def follow(self, _tx: Transaction, _order: Order, _judgement: Judgement, /) -> None:
        """Act on a verdict, each time that it is worked out."""

    def pending(self, order: Order, _baseline: Baseline, now: datetime, /) -> Document:
        """Return what can be said of an order that has no verdict yet."""
        volume_kwh = order.reduce_kw * (order.served or order.period).hours
        return evidence.pending(order.reduce_kw, volume_kwh, order.flags(now))

    async def progress(
        self, _tx: Transaction, _orders: Sequence[Order], _past: PastReads, /
    ) -> dict[int, Progress]:
        """Return where each order is heading at `tx.now`, by its id. None of them is void."""
        return {}

    async def site_totals(
        self, _tx: Transaction, _order: Order, _revision: Document, /
    ) -> list[SiteTotal]:
        """Return each site's part in a revision, if an order is shared among sites."""
        return []


def verifier_of(gateway: Gateway, order: Order) -> Verifier[Any]:
    own = (each for each in gateway.each(Verifier) if each.service == order.service)
    return next(each for each in own if isinstance(order.duty, each.duty))
