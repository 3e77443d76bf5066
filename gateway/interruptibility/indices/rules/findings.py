"""How a contract stands against one requirement: what the indices tell the settlement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction

from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.presets import Product


class Index(StrEnum):
    AVAILABILITY = "availability"
    PERIOD_6 = "period_6"
    COMMUNICATIONS = "communications"
    PROGRAMME_PRESENCE = "programme_presence"
    PROGRAMME_PRECISION = "programme_precision"


class Outcome(StrEnum):  # of an index against its threshold; the name is in the OpenAPI document
    MET = "met"
    MISSED = "missed"
    UNKNOWN = "unknown"  # hours that are unknown, or yet to come, could still turn it either way


@dataclass(frozen=True, slots=True)
class Outlook:
    """What is known of an index, where it is going, and how much room is left."""

    known_hours: int = 0
    open_hours: int = 0  # unknown, or yet to come
    projected: Fraction | None = None  # the value at the end, if nothing changes
    heading_for_miss: bool = False  # only while the outcome is unknown
    room_hours: int | None = None  # that may still be missed
    room_kwh: Fraction | None = None  # more outside period 6, or more astray from the programme
    needed_kw: Fraction | None = None  # the mean that the open hours must exceed


@dataclass(frozen=True, slots=True)
class Finding:
    index: Index
    product: Product | None  # None if it holds for the whole contract
    value: Fraction | None  # over the known hours: a percentage, or kW for the small product's mean
    threshold: Decimal
    outcome: Outcome
    is_final: bool  # only a corrected fiscal reading, or an operator, could change the outcome
    outlook: Outlook = field(default_factory=Outlook)


@dataclass(frozen=True, slots=True)
class Findings:
    """A month has the large product's requirements, communications and both programme indices.

    The delivery period has the small product's requirements, and communications.
    """

    months: Mapping[Period, Sequence[Finding]]  # those that have begun
    delivery: Sequence[Finding]
