"""The price of each of a contract's penalties. PO 14.11, annex B."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.settlement.rules import pay
from gateway.interruptibility.settlement.rules.conduct import Failure
from gateway.interruptibility.settlement.rules.entries import Concept, Entry
from gateway.interruptibility.settlement.rules.first_failure_penalty import FirstFailure
from gateway.settlement.rules.lines import Case, Price
from gateway.settlement.rules.money import ZERO_EUR, to_cents

PAY = (Concept.DCF, Concept.DCV)

_Key = tuple[Concept, Product | None]


class SecondFailure(Case, frozen=True, tag="second_failure"):
    """OPIEO2 takes the DCF of the whole period, less OPIEO1, and the DCV of the months before."""

    dcf_eur: Decimal
    opieo1_eur: Decimal
    dcv_eur: Decimal
    failed_at: datetime

    def price(self) -> Price:
        owed_eur = max(ZERO_EUR, self.dcf_eur - self.opieo1_eur) + self.dcv_eur
        return Price(-owed_eur, "-(max(0, dcf_eur - opieo1_eur) + dcv_eur)", self.inputs())


class RelayFailure(Case, frozen=True, tag="relay_failure"):
    """OPRL. With OPIEO1 it makes 120% at most: Orden IET/2013/2013, 11.4."""

    opieo1_eur: Decimal
    cap_percent: Decimal
    fixed_pay_eur: Fraction
    failed_at: datetime

    def price(self) -> Price:
        cap_eur = to_cents(Fraction(self.cap_percent) / 100 * self.fixed_pay_eur)
        formula = "-(cap_percent / 100 * fixed_pay_eur - opieo1_eur)"
        return Price(self.opieo1_eur - cap_eur, formula, self.inputs())


class Refund(Case, frozen=True, tag="refund"):
    """OPD902, OPD5, OPCP6 and OPINF take back all that these products were paid; OPDAC, the DCF."""

    products: Sequence[Product]
    paid_eur: Sequence[tuple[Concept, Decimal]]
    taken_back_eur: Decimal  # by earlier penalties
    reason: str | None = None

    def price(self) -> Price:
        paid = {f"{concept.lower()}_eur": str(eur) for concept, eur in self.paid_eur}
        return Price(
            self.taken_back_eur - sum(eur for _, eur in self.paid_eur),
            f"-({' + '.join(paid)} - taken_back_eur)",
            {"products": list(self.products)} | paid | self.inputs(products=None, paid_eur=None),
        )


CASES = (FirstFailure, SecondFailure, RelayFailure, Refund)


@dataclass(slots=True)
class Ledger:
    """One contract's amounts so far, as they were rounded, so that no euro is taken back twice."""

    contract: Contract
    entered: dict[_Key, Decimal] = field(default_factory=lambda: defaultdict(lambda: ZERO_EUR))
    taken_back: dict[_Key, Decimal] = field(default_factory=dict)

    def enter(self, entry: Entry) -> Entry:
        self.entered[entry.concept, entry.product] += entry.amount_eur
        return entry

    def total_eur(self, concept: Concept, products: Iterable[Product | None] = (None,)) -> Decimal:
        return sum((self.entered[concept, product] for product in products), ZERO_EUR)

    def kept_eur(self, products: Sequence[Product]) -> Decimal:
        """Return the pay that has not been taken back."""
        keys = [(concept, product) for concept in PAY for product in products]
        return sum((self.entered[key] - self.taken_back.get(key, 0) for key in keys), ZERO_EUR)

    def take_back(self, concepts: Sequence[Concept], products: Sequence[Product]) -> Decimal:
        """Take all of that pay, and say how much of it was taken before."""
        keys = [(concept, product) for concept in concepts for product in products]
        before_eur = sum((self.taken_back.get(key, ZERO_EUR) for key in keys), ZERO_EUR)
        self.taken_back |= {key: self.entered[key] for key in keys}
        return before_eur


def first_order_failure(ledger: Ledger, failed: Failure) -> Entry:
    assert failed.figures is not None
    kp, cap = ledger.contract.preset.kp_percent, ledger.contract.preset.penalty_cap_percent
    fixed_eur, relay_eur = pay.fixed_pay_eur(ledger.contract), -ledger.total_eur(Concept.OPRL)
    case = FirstFailure(failed.figures, kp, cap, fixed_eur, failed.at, relay_eur)
    return Entry(Concept.OPIEO1, case, failed.orders)


def second_order_failure(ledger: Ledger, failed: Failure) -> Entry:
    products = ledger.contract.products
    dcf_eur, dcv_eur = (ledger.total_eur(concept, products) for concept in PAY)
    case = SecondFailure(dcf_eur, ZERO_EUR - ledger.total_eur(Concept.OPIEO1), dcv_eur, failed.at)
    ledger.take_back(PAY, products)
    return Entry(Concept.OPIEO2, case, failed.orders)


def relay_failure(ledger: Ledger, failed: Failure) -> Entry:
    contract, first_eur = ledger.contract, -ledger.total_eur(Concept.OPIEO1)
    cap, fixed_eur = contract.preset.penalty_cap_percent, pay.fixed_pay_eur(contract)
    return Entry(Concept.OPRL, RelayFailure(first_eur, cap, fixed_eur, failed.at))


def refund(
    ledger: Ledger, concept: Concept, products: Sequence[Product], reason: str | None = None
) -> Entry:
    taken = (Concept.DCF,) if concept is Concept.OPDAC else PAY
    paid_eur = [(each, ledger.total_eur(each, products)) for each in taken]
    return Entry(concept, Refund(products, paid_eur, ledger.take_back(taken, products), reason))
