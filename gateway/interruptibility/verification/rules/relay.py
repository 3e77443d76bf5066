"""Did an under-frequency relay shed its load? PO 15.2, 7.1 and 7.2; Orden IET/2013/2013, 11.4."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import HOUR, MINUTE, Period, madrid
from gateway.interruptibility.contracts.rules.presets import Preset
from gateway.interruptibility.ordering.rules.executions import record_periods
from gateway.interruptibility.verification.rules import associated_generation, evidence
from gateway.interruptibility.verification.rules.associated_generation import Generation
from gateway.interruptibility.verification.rules.judge import Record, verdict_of
from gateway.interruptibility.verification.rules.records import Metering
from gateway.orders.rules.evidence import Document, figure, number

USUAL_LENGTH = 5 * MINUTE
SETTLING = MINUTE  # so that no reading from before the trip is held against the site
_SHORTEST = 2 * MINUTE
_LONGEST = 2 * HOUR


@dataclass(frozen=True, slots=True)
class Event:
    """A fall in frequency, from when relays should have tripped until load could return."""

    period: Period
    frequency_hz: Decimal
    note: str | None = None

    @property
    def judged(self) -> Period:
        return Period(self.period.start + SETTLING, self.period.end)


@dataclass(frozen=True, slots=True)
class Trip:
    """A contract whose relay should have tripped, as it stood then."""

    contract: str
    provider: str
    site_id: int
    pmax_kw: Decimal
    associated_generation: bool
    signalled: bool


def check_event(event: Event, now: datetime) -> None:
    if event.period.start > now:
        raise InvalidError("event_in_future", now=madrid(now), start=madrid(event.period.start))
    if not _SHORTEST <= event.period.length <= _LONGEST:
        least, most, usual = (length // MINUTE for length in (_SHORTEST, _LONGEST, USUAL_LENGTH))
        raise InvalidError("bad_event_length", least=least, most=most, usual=usual)


def check(
    event: Event,
    trip: Trip,
    preset: Preset,
    metering: Metering,
    generation: Generation | None,
    *,
    was_doubted: bool = False,
) -> Document:
    """Return what the figures say. Load that was shed with no signal is for the operator to judge.

    `was_doubted` is the roll-up's word, which alone knows if later readings lowered earlier ones.
    """
    judged = event.judged
    is_suspect = was_doubted or metering.by_telemetry(judged).is_suspect
    records = _records(judged, trip.pmax_kw, metering)
    outputs = associated_generation.outputs(judged, generation, preset) if generation else []
    verdict = verdict_of(
        [trip.signalled or None, *(r.is_met for r in records), *(o.is_met for o in outputs)]
    )
    clauses = [
        Message("verdicts.relay_signalled" if trip.signalled else "verdicts.relay_silent"),
        _about_consumption(records, trip.pmax_kw),
        evidence.about_generation(outputs),
        Message("verdicts.telemetry_suspect") if is_suspect else None,
    ]
    return {
        "verdict": verdict.value,
        "summary": Message(
            "verdicts.finding", verdict=verdict.heading(), clauses=filter(None, clauses)
        ),
        "signalled": trip.signalled,
        "metering_suspect": is_suspect,
        "pmax_kw": number(trip.pmax_kw),
        "consumption": [evidence.of_record(record) for record in records],
        "generation": [evidence.of_output(output) for output in outputs],
    }


def _records(judged: Period, pmax_kw: Decimal, metering: Metering) -> list[Record]:
    """Return telemetry's mean with any five-minute record in excess, or else every period."""
    whole = Record(judged, pmax_kw, metering.by_telemetry(judged, pmax_kw).power)
    periods = record_periods(judged)
    if whole.power:
        recorded = (Record(period, pmax_kw, metering.record(period)) for period in periods)
        return [whole, *(record for record in recorded if record.is_met is False)]
    powers = {p: metering.record(p) or metering.by_telemetry(p, pmax_kw).power for p in periods}
    return [Record(period, pmax_kw, power) for period, power in powers.items()] or [whole]


def _about_consumption(records: list[Record], pmax_kw: Decimal) -> Message:
    kw = max((record.power.kw for record in records if record.power), default=Decimal(0))
    if kw <= pmax_kw and not all(record.power for record in records):
        return Message("verdicts.consumption_unknown")
    side = "within" if kw <= pmax_kw else "above"
    return Message(f"verdicts.drew.{side}", kw=figure(kw, 6), pmax_kw=figure(pmax_kw, 6))
