"""How a contract stands against one requirement: what the indices tell the settlement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction

from gateway.rules.interruptibility.presets import Product
from gateway.rules.periods import Period


class Index(StrEnum):
    AVAILABILITY = "availability"
    PERIOD_6 = "period_6"
    COMMUNICATIONS = "communications"
    PROGRAMME_PRESENCE = "programme_presence"
    PROGRAMME_PRECISION = "programme_precision"


class Outcome(StrEnum):
    MET = "met"
    MISSED = "missed"
    UNKNOWN = "unknown"  # hours that are unknown, or yet to come, could still turn it either way


@dataclass(frozen=True, slots=True)
class Finding:
    index: Index
    product: Product | None  # None if it holds for the whole contract
    value: Fraction | None  # over the known hours: a percentage, or kW for the small product's mean
    threshold: Decimal
    outcome: Outcome
    is_final: bool  # only a corrected fiscal reading, or an operator, could change the outcome


@dataclass(frozen=True, slots=True)
class Findings:
    """A month has the large product's requirements, communications and both programme indices.

    The delivery period has the small product's requirements, and communications.
    """

    months: Mapping[Period, Sequence[Finding]]  # those that have begun
    delivery: Sequence[Finding]
