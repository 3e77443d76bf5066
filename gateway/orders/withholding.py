"""Withholding from a provider the figures of an order that rest on an unconfirmed CUPS.

`gateway.metering.withholding` says why.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.messages import Message
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.verification import Verdict
from gateway.orders.store import order_sites

_ORDER_FIGURES = ("shortfall_kwh", "shortfall_percent", "shortfall_high_kwh", "delivered_kwh")
_INTERRUPTION_FIGURES = ("pd_kw", "pa_kw", "first_failure_percent", "dispute")


@dataclass(frozen=True, slots=True)
class WithheldOrders:
    still_unconfirmed: dict[int, bool]  # by order id; false once staff have replaced the CUPS

    def has(self, order_id: int, verification: Document) -> bool:
        if order_id not in self.still_unconfirmed:
            return False
        waits = verification.get("waiting_for", ())
        return self.still_unconfirmed[order_id] or Wait.SITE_CONFIRMATION in waits

    def shown(self, order_id: int, verification: Document) -> Document:
        """Return a verification, without its figures if they are withheld."""
        if not self.has(order_id, verification):
            return verification
        verdict = Verdict(verification["verdict"]).heading()
        shown = verification | dict.fromkeys(_ORDER_FIGURES)
        if figures := verification.get("interruption"):
            hidden = dict.fromkeys(_INTERRUPTION_FIGURES)
            shown["interruption"] = figures | hidden | {"generation": []}
        return shown | {
            "summary": Message("verdicts.withheld", verdict=verdict),
            "conflicts": [],
            "periods": [],
            "withheld": True,
        }


async def orders(tx: Transaction, caller: Caller, order_ids: Sequence[int]) -> WithheldOrders:
    found = await order_sites.on_unconfirmed_cups(tx.conn, order_ids) if caller.provider else {}
    return WithheldOrders(found)
