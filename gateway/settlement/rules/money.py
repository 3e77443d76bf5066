"""Lines of a statement. Each is rounded once, half up to the cent, and totals add rounded lines."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from typing import Any

from gateway.demand_service import Service

ZERO_EUR = Decimal("0.00")


class Concept(StrEnum):
    """The procedures' own names. PO 14.11 gives none to its B.8, so OPINF is ours."""

    MONTHLY_PAY = "DCSCAP"
    AVAILABILITY = "OPINCSCAP1"
    FIRST_FAILURE = "OPINCSCAP2"
    SECOND_FAILURE = "OPINCSCAP3"
    THIRD_FAILURE = "OPINCSCAP4"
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

    @property
    def service(self) -> Service:
        return Service.CAPACITY if "SCAP" in self else Service.INTERRUPTIBILITY

    @classmethod
    def of(cls, service: Service) -> list["Concept"]:
        return [concept for concept in cls if concept.service is service]


@dataclass(frozen=True, slots=True)
class Line:
    provider: str
    unit: str
    concept: str
    amount_eur: Decimal  # negative when the provider pays
    formula: str  # in the names of `inputs`
    inputs: Mapping[str, Any] = field(default_factory=dict)  # as JSON holds them
    orders: Sequence[int] = ()


def to_cents(exact: Fraction) -> Decimal:
    """Half a cent goes away from zero, so that a penalty rounds as its pay would."""
    cents = int(abs(exact) * 100 + Fraction(1, 2))
    return Decimal(cents if exact >= 0 else -cents).scaleb(-2)


def at_least(exact: Fraction | Decimal) -> float:
    """Write a line's input as JSON's number, rounded up if its digits do not fit.

    Round each input so that the amount grows. An amount that ends in exactly half a cent then
    rounds the same way from the inputs as from the exact figures.
    """
    shown = float(exact)
    return math.nextafter(shown, math.inf) if Fraction(str(shown)) < exact else shown


def at_most(exact: Fraction | Decimal) -> float:
    """The same, rounded down."""
    return 0.0 - at_least(-Fraction(exact))


def of_service(lines: Iterable[Line], service: Service) -> list[Line]:
    return [line for line in lines if Concept(line.concept).service is service]


def total_eur(lines: Iterable[Line]) -> Decimal:
    return sum((line.amount_eur for line in lines), ZERO_EUR)


def totals_by_provider(lines: Iterable[Line]) -> dict[str, Decimal]:
    totals: dict[str, Decimal] = defaultdict(lambda: ZERO_EUR)
    for line in lines:
        totals[line.provider] += line.amount_eur
    return dict(sorted(totals.items()))


def differences(billed: Iterable[Line], fresh: Iterable[Line]) -> list[Line]:
    """The lines that bring what was billed to what is due, by provider, unit and concept."""
    before, after = _grouped(billed), _grouped(fresh)
    lines = []
    for key in sorted(before.keys() | after.keys()):
        was, now = before.get(key, []), after.get(key, [])
        if amount_eur := total_eur(now) - total_eur(was):
            inputs = {
                "due_eur": str(total_eur(now)),
                "billed_eur": str(total_eur(was)),
                "due": [
                    {
                        "amount_eur": str(x.amount_eur),
                        "formula": x.formula,
                        "inputs": x.inputs,
                        "orders": list(x.orders),
                    }
                    for x in now
                ],
            }
            orders = sorted({order for line in (*was, *now) for order in line.orders})
            lines.append(Line(*key, amount_eur, "due_eur - billed_eur", inputs, orders))
    return lines


def net(closed: Iterable[Line], resettled: Iterable[Line]) -> list[Line]:
    """Return the lines that stand once each `differences` line, oldest first, has been billed."""
    groups = _grouped(closed)
    for line in resettled:
        key = line.provider, line.unit, line.concept
        groups[key] = [
            Line(*key, Decimal(due["amount_eur"]), due["formula"], due["inputs"], due["orders"])
            for due in line.inputs["due"]
        ]
    return [line for key in sorted(groups) for line in groups[key]]


def _grouped(lines: Iterable[Line]) -> dict[tuple[str, str, str], list[Line]]:
    groups = defaultdict(list)
    for line in lines:
        groups[line.provider, line.unit, line.concept].append(line)
    return groups
