"""From the flags and file of `relevo interruptibility verify` to a verdict and its cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from adapters.files.meters.meter_file import MeterFile
from adapters.tables.options import ReadOptions
from gateway.cli import flags
from gateway.cli.files import read_meter_file
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.presets import PRESETS, PresetName
from gateway.interruptibility.ordering.rules.executions import record_periods
from gateway.interruptibility.verification.rules.judge import Result, verify
from gateway.interruptibility.verification.rules.records import Metering, to_kw
from gateway.interruptibility.verification.rules.reference_power import ReferencePower
from gateway.metering.rules.meter_readings import MAX_KW, MeterReading
from gateway.orders.rules.duties import RECORD
from gateway.settlement.rules.money import to_cents

_PRESET = PRESETS[PresetName.TEXT_OF_2016]  # both texts verify and charge alike
_MOST_EUR = 10**12


@dataclass(frozen=True, slots=True)
class Order:
    period: Period
    zone: tzinfo  # the offset in which the user gave its start
    pmax_kw: Decimal
    pa_kw: Decimal
    fixed_pay_eur: Decimal


@dataclass(frozen=True, slots=True)
class Outcome:
    order: Order
    file: MeterFile
    result: Result

    @property
    def penalty_eur(self) -> Decimal:
        return to_cents(self.result.first_failure_share * Fraction(self.order.fixed_pay_eur))


def parse_order(start: str, end: str, pmax_kw: str, pa_kw: str, fixed_pay_eur: str) -> Order:
    power, euros = Message("files.a_power_in_kw"), Message("files.an_amount_in_euros")
    return Order(
        *flags.order_period(start, end),
        # To the milliwatt, like the means, or one that equals it could be rounded above it.
        to_kw(Fraction(flags.from_zero("--pmax-kw", pmax_kw, power, MAX_KW))),
        flags.from_zero("--pa-kw", pa_kw, power, MAX_KW),
        flags.from_zero("--annual-fixed-eur", fixed_pay_eur, euros, _MOST_EUR),
    )


def verify_file(order: Order, path: Path, options: ReadOptions) -> Outcome:
    file = read_meter_file(path, options, order.period)
    readings = file.single()
    if not (periods := _periods(order.period, readings)):
        raise flags.wrong("--end", "files.flag_no_five_minutes")
    result = verify(periods, order.pmax_kw, _PRESET, Metering(readings))
    return Outcome(order, file, replace(result, reference=ReferencePower(order.pa_kw)))


def _periods(executed: Period, readings: Sequence[MeterReading]) -> list[Period]:
    """The clock's, unless the meter counted its five minutes from the order's start."""
    starts = (executed.start + n * RECORD for n in range(executed.length // RECORD))
    own = [Period(start, start + RECORD) for start in starts]
    return own if {r.period for r in readings}.intersection(own) else record_periods(executed)
