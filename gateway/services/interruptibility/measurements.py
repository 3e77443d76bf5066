"""All that is known of some supply points in one period, read together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from gateway.rules import telemetry
from gateway.rules.interruptibility.associated_generation import Generation, SeriesKind
from gateway.rules.interruptibility.records import Metering, Telemetry
from gateway.rules.metering import MeterReading
from gateway.rules.parameters import Parameters
from gateway.rules.periods import Period
from gateway.rules.telemetry import Readings
from gateway.store import metering, output, readings
from gateway.store.database import Connection
from gateway.store.interruptibility import generation
from gateway.store.interruptibility.generation import Hourly


@dataclass(frozen=True, slots=True)
class Measurements:
    period: Period
    parameters: Parameters
    records: Mapping[tuple[int, bool], Sequence[MeterReading]]
    drawn: Mapping[int, tuple[Readings, Decimal | None]]
    generated: Mapping[int, Readings]
    hourly: Mapping[str, Sequence[Hourly]]

    @classmethod
    async def load(
        cls,
        conn: Connection,
        period: Period,
        parameters: Parameters,
        site_ids: Sequence[int],
        generating: Mapping[str, int],
    ) -> "Measurements":
        """`generating` has the site of each contract that has associated generation."""
        reach = telemetry.reach(parameters)
        return cls(
            period,
            parameters,
            await metering.received(conn, site_ids, period),
            await readings.around(conn, site_ids, period, reach),
            await output.associated(conn, list(generating.values()), period, reach),
            await generation.hourly(conn, list(generating), period) if generating else {},
        )

    def metering(self, site_id: int) -> Metering:
        return Metering(
            self.records.get((site_id, True), ()),
            self.records.get((site_id, False), ()),
            self._telemetry(*self.drawn.get(site_id, (None, None))),
        )

    def generation(
        self, contract: str, site_id: int, binds: Callable[[Hourly], bool]
    ) -> Generation:
        """`binds` says whether a programme came in time."""
        figures = self.hourly.get(contract, ())
        return Generation(
            {f.hour: f.kw for f in figures if f.kind == SeriesKind.PROGRAMMES and binds(f)},
            self._telemetry(self.generated.get(site_id)),
            {f.hour: f.kw for f in figures if f.kind == SeriesKind.READINGS},
        )

    def _telemetry(self, found: Readings | None, kw: Decimal | None = None) -> Telemetry | None:
        return Telemetry(self.period.start, found, self.parameters, kw) if found else None
