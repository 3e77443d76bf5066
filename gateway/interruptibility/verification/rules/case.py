"""What an interruption is judged on. Each revision of its verdict stores one of these."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.presets import Preset
from gateway.interruptibility.verification.rules.associated_generation import Generation
from gateway.interruptibility.verification.rules.records import Metering
from gateway.interruptibility.verification.rules.reference_power import (
    Basis,
    DrawnHour,
    ReferencePower,
)
from gateway.orders.rules.evidence import Decision
from gateway.orders.rules.verification import Flag


@dataclass(frozen=True, slots=True)
class StandingFailure:
    """A failure that was final at the last revision."""

    # If an operator decided it: the periods that then had a record. Later ones do not count.
    recorded: Sequence[Period] | None = None
    on_records: bool = False  # release 0.1.0 made it final, where records needed no second source


@dataclass(frozen=True, slots=True)
class Case:
    """Everything that a verdict depends on, even what it keeps from its last revision."""

    served: Period | None  # None if the order is void
    periods: Sequence[Period]  # those to judge
    reduce_kw: Decimal
    counted_kw: Decimal
    pmax_kw: Decimal
    preset: Preset
    flags: frozenset[Flag] = frozenset()  # of the order itself
    decision: Decision | None = None
    site: str = ""  # empty if it had left its unit by then
    is_confirmed: bool = True
    metering: Metering = field(default_factory=Metering)
    generation: Generation | None = None
    before_kw: Decimal | None = None  # what the site drew before its notice
    standing: StandingFailure | None = None
    stand_in_pa: ReferencePower | None = None
    pa_basis: Basis | None = None  # Pa's hours are many, so they are read only for an excess
    pa_hours: Sequence[DrawnHour | None] = ()
    pa_awaits_roll_up: bool = False  # telemetry has come for them that is not yet counted

    @property
    def shed_from_kw(self) -> Decimal:
        """What the site drew before its notice, or else what it was counted for."""
        return self.pmax_kw + self.counted_kw if self.before_kw is None else self.before_kw
