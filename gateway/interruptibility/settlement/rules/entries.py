"""The concepts of PO 14.11's annex, and an amount of a contract under one of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from functools import cached_property

from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.service_names import Service
from gateway.settlement.rules.lines import Case, Line, LineKey


class Concept(StrEnum):
    """The annex gives no name to its B.8, so OPINF is ours."""

    DCF = "DCF"
    DCV = "DCV"
    OPIEO1 = "OPIEO1"
    OPIEO2 = "OPIEO2"
    OPD902 = "OPD902"
    OPD5 = "OPD5"
    OPRL = "OPRL"
    OPCP6 = "OPCP6"
    OPDAC = "OPDAC"
    OPINF = "OPINF"


@dataclass(frozen=True)
class Entry:
    """A line that does not yet say whose it is."""

    concept: Concept
    case: Case
    orders: Sequence[int] = ()
    product: Product | None = None  # of pay

    @cached_property
    def amount_eur(self) -> Decimal:
        return self.case.price().amount_eur

    def line(self, provider: str, contract: Contract) -> Line:
        key = LineKey(provider, contract.unit, self.concept, Service.INTERRUPTIBILITY)
        labels = {"contract": contract.code} | ({"product": self.product} if self.product else {})
        return Line.priced(key, self.case, self.orders, **labels)
