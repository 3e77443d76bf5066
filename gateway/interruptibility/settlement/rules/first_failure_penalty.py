"""OPIEO1, what the first failed order costs. PO 14.11, annex B.1; Orden IET/2013/2013, 11.2.a."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from gateway.core.periods import iso
from gateway.interruptibility.contracts.rules.presets import Preset
from gateway.settlement.rules.lines import Case, Price
from gateway.settlement.rules.money import ZERO_EUR, at_least, at_most, to_cents

FORMULA = (
    "min(kp_percent / 100 * (1 + (pd_kw - pmax_kw) / (pa_kw - pmax_kw))^2"
    " * (1 + failed_periods / periods)^3, cap_percent / 100) * fixed_pay_eur"
)


@dataclass(frozen=True, slots=True)
class FailureFigures:
    pd_kw: Decimal | None  # the highest five-minute mean that is known
    pmax_kw: Decimal
    pa_kw: Decimal | None  # the reference power
    failed_periods: int  # N: those above Pmax, by any source, and those with no figure
    periods: int  # Nt
    pa_awaits_fiscal: bool = False

    @property
    def lacks_pa(self) -> bool:
        """Say whether Pa, which matters only to an excess, still needs fiscal readings."""
        is_open = self.pa_kw is None or self.pa_awaits_fiscal
        return is_open and self.pd_kw is not None and self.pd_kw > self.pmax_kw


def depth(figures: FailureFigures) -> Fraction | None:
    """Return (Pd - Pmax) / (Pa - Pmax), the part of the cut that stayed on. None if unbounded.

    With no known excess it is 0, whatever Pa is. An excess with no Pa to set it against is taken
    as 1, as for a site that cut nothing.
    """
    if figures.pd_kw is None or figures.pd_kw <= figures.pmax_kw:
        return Fraction(0)
    if figures.pa_kw is None:
        return Fraction(1)
    if figures.pa_kw <= figures.pmax_kw:
        return None
    pmax_kw = Fraction(figures.pmax_kw)
    return (Fraction(figures.pd_kw) - pmax_kw) / (Fraction(figures.pa_kw) - pmax_kw)


def first_failure_share(figures: FailureFigures, terms: "Preset | FirstFailure") -> Fraction:
    """Return the part of the delivery period's fixed pay that is charged."""
    cap = Fraction(terms.penalty_cap_percent) / 100
    if (stayed_on := depth(figures)) is None:
        return cap
    failed = Fraction(figures.failed_periods, figures.periods) if figures.periods else 0
    return min(Fraction(terms.kp_percent) / 100 * (1 + stayed_on) ** 2 * (1 + failed) ** 3, cap)


def formula(figures: FailureFigures) -> str:
    """Return FORMULA, with the value that is taken for any quotient that cannot be worked out."""
    if (stayed_on := depth(figures)) is None:
        return "cap_percent / 100 * fixed_pay_eur"
    text = FORMULA if figures.periods else FORMULA.replace("failed_periods / periods", "0")
    if stayed_on and figures.pa_kw is not None:
        return text
    return text.replace("(pd_kw - pmax_kw) / (pa_kw - pmax_kw)", str(stayed_on))


class FirstFailure(Case, frozen=True, tag="first_failure"):
    figures: FailureFigures
    kp_percent: Decimal
    penalty_cap_percent: Decimal
    fixed_pay_eur: Fraction  # the DCF of the whole delivery period
    failed_at: datetime
    oprl_eur: Decimal = ZERO_EUR  # a relay's failure, which has used up the cap

    def price(self) -> Price:
        figures = self.figures
        inputs = {
            "cap_percent": float(self.penalty_cap_percent),
            "fixed_pay_eur": at_least(self.fixed_pay_eur),
            "failed_at": iso(self.failed_at),
        }
        if self.oprl_eur:
            return Price(ZERO_EUR, "0", {"oprl_eur": str(self.oprl_eur), **inputs})
        share = first_failure_share(figures, self)
        shown = {
            "kp_percent": float(self.kp_percent),
            "pd_kw": None if figures.pd_kw is None else at_least(figures.pd_kw),
            "pmax_kw": float(figures.pmax_kw),
            "pa_kw": None if figures.pa_kw is None else at_most(figures.pa_kw),
            "failed_periods": figures.failed_periods,
            "periods": figures.periods,
            "share": float(share),
        }
        return Price(to_cents(-share * self.fixed_pay_eur), f"-{formula(figures)}", shown | inputs)
