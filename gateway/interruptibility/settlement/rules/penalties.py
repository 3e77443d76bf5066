"""What a contract owes for each breach. PO 14.11, annex B."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from gateway.core.periods import iso
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.settlement.rules import first_failure_penalty, pay
from gateway.interruptibility.settlement.rules.failures import Failure
from gateway.interruptibility.settlement.rules.pay import Entry
from gateway.settlement.rules.money import ZERO_EUR, Concept, at_least, at_most, to_cents

PAY = (Concept.DCF, Concept.DCV)

_Key = tuple[Concept, Product | None]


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
        """Pay that has not been taken back."""
        keys = [(concept, product) for concept in PAY for product in products]
        return sum((self.entered[key] - self.taken_back.get(key, 0) for key in keys), ZERO_EUR)

    def take_back(self, concepts: Sequence[Concept], products: Sequence[Product]) -> Decimal:
        """Take all of that pay, and say how much of it was taken before."""
        keys = [(concept, product) for concept in concepts for product in products]
        before_eur = sum((self.taken_back.get(key, ZERO_EUR) for key in keys), ZERO_EUR)
        self.taken_back |= {key: self.entered[key] for key in keys}
        return before_eur


def first_order_failure(ledger: Ledger, failed: Failure) -> Entry:
    """OPIEO1. After OPRL the cap is used up."""
    contract, figures = ledger.contract, failed.figures
    assert figures is not None
    if relay_eur := -ledger.total_eur(Concept.OPRL):
        inputs = {"oprl_eur": str(relay_eur), **_cap(contract), **_when(failed)}
        return Entry(Concept.OPIEO1, ZERO_EUR, "0", inputs, _orders(failed))
    preset = contract.preset
    return Entry(
        Concept.OPIEO1,
        to_cents(
            -first_failure_penalty.first_failure_eur(figures, pay.fixed_pay_eur(contract), preset)
        ),
        f"-{first_failure_penalty.formula(figures)}",
        {
            "kp_percent": float(preset.kp_percent),
            "pd_kw": None if figures.pd_kw is None else at_least(figures.pd_kw),
            "pmax_kw": float(figures.pmax_kw),
            "pa_kw": None if figures.pa_kw is None else at_most(figures.pa_kw),
            "failed_periods": figures.failed_periods,
            "periods": figures.periods,
            "share": float(first_failure_penalty.first_failure_share(figures, preset)),
            **_cap(contract),
            **_when(failed),
        },
        _orders(failed),
    )


def second_order_failure(ledger: Ledger, failed: Failure) -> Entry:
    """OPIEO2 takes the DCF of the whole period, less OPIEO1, and the DCV of the months before."""
    products = ledger.contract.products
    dcf_eur, dcv_eur = (ledger.total_eur(concept, products) for concept in PAY)
    first_eur = ZERO_EUR - ledger.total_eur(Concept.OPIEO1)
    ledger.take_back(PAY, products)
    return Entry(
        Concept.OPIEO2,
        ZERO_EUR - max(ZERO_EUR, dcf_eur - first_eur) - dcv_eur,
        "-(max(0, dcf_eur - opieo1_eur) + dcv_eur)",
        {
            "dcf_eur": str(dcf_eur),
            "opieo1_eur": str(first_eur),
            "dcv_eur": str(dcv_eur),
            **_when(failed),
        },
        _orders(failed),
    )


def relay_failure(ledger: Ledger, failed: Failure) -> Entry:
    """OPRL. With OPIEO1 it makes 120% at most: Orden IET/2013/2013, 11.4."""
    contract, first_eur = ledger.contract, -ledger.total_eur(Concept.OPIEO1)
    cap_eur = to_cents(
        Fraction(contract.preset.penalty_cap_percent) / 100 * pay.fixed_pay_eur(contract)
    )
    return Entry(
        Concept.OPRL,
        first_eur - cap_eur,
        "-(cap_percent / 100 * fixed_pay_eur - opieo1_eur)",
        {"opieo1_eur": str(first_eur), **_cap(contract), **_when(failed)},
    )


def refund(ledger: Ledger, concept: Concept, products: Sequence[Product], **facts: str) -> Entry:
    """OPD902, OPD5, OPCP6 and OPINF take back all that these products were paid; OPDAC, the DCF."""
    taken = (Concept.DCF,) if concept is Concept.OPDAC else PAY
    paid_eur = {f"{each.lower()}_eur": ledger.total_eur(each, products) for each in taken}
    before_eur = ledger.take_back(taken, products)
    return Entry(
        concept,
        before_eur - sum(paid_eur.values()),
        f"-({' + '.join(paid_eur)} - taken_back_eur)",
        {
            "products": list(products),
            **{name: str(amount) for name, amount in paid_eur.items()},
            "taken_back_eur": str(before_eur),
            **facts,
        },
    )


def _cap(contract: Contract) -> dict[str, float]:
    return {
        "cap_percent": float(contract.preset.penalty_cap_percent),
        "fixed_pay_eur": at_least(pay.fixed_pay_eur(contract)),
    }


def _when(failed: Failure) -> dict[str, str]:
    return {"failed_at": iso(failed.at)}


def _orders(failed: Failure) -> list[int]:
    return [] if failed.order_id is None else [failed.order_id]
