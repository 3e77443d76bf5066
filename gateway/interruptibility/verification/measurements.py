"""All that is known of some supply points in one period, read together."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from gateway.core.database.connections import Connection
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, clock_hours
from gateway.interruptibility.verification.rules import disputes
from gateway.interruptibility.verification.rules.associated_generation import (
    Generation,
    SeriesKind,
    hour_parts,
)
from gateway.interruptibility.verification.rules.records import Metering, Telemetry
from gateway.interruptibility.verification.store import generation
from gateway.interruptibility.verification.store.generation import Hourly
from gateway.metering.rules import telemetry
from gateway.metering.rules.meter_readings import MeterReading, Received
from gateway.metering.rules.telemetry import Readings
from gateway.metering.store import meter_readings as metering
from gateway.metering.store import output, readings


@dataclass(frozen=True, slots=True)
class Measurements:
    period: Period
    parameters: OrderSettings
    fiscal: Mapping[int, Sequence[MeterReading]]
    reported: Mapping[int, Sequence[Received]]
    drawn: Mapping[int, Telemetry]
    generated: Mapping[int, Readings]
    hourly: Mapping[str, Sequence[Hourly]]

    @classmethod
    async def load(
        cls,
        conn: Connection,
        period: Period,
        parameters: OrderSettings,
        site_ids: Sequence[int],
        generating: Mapping[str, int],
    ) -> "Measurements":
        """Read the sites. `generating` has the site of each contract with associated generation."""
        reach = telemetry.reach(parameters)
        hours = clock_hours(period)
        received = await metering.received(conn, site_ids, disputes.surroundings(period))
        fiscal = {site_id: received.get((site_id, True), []) for site_id in site_ids}
        # A fiscal reading that reaches past the period is compared with all of its own time.
        windows = defaultdict(list)
        for site_id, found in fiscal.items():
            windows[hours if disputes.beyond(period, found) else period].append(site_id)
        drawn = {
            site_id: Telemetry(window.start, points, parameters, kw)
            for window, ids in windows.items()
            for site_id, (points, kw) in (await readings.around(conn, ids, window, reach)).items()
        }
        return cls(
            period,
            parameters,
            fiscal,
            await metering.in_force(conn, site_ids, hours, fiscal=False),
            drawn,
            await output.associated(conn, list(generating.values()), period, reach),
            await generation.hourly(conn, list(generating), period) if generating else {},
        )

    def metering(self, site_id: int, periods: Sequence[Period]) -> Metering:
        """Return a site's readings, and what its telemetry shows of `periods`.

        A provider takes back no record of its own, so each counts until it is annulled.
        """
        sendings = groupby(self.reported.get(site_id, ()), key=lambda r: r.upload_id or r.period)
        reported = [
            [MeterReading(r.period, r.kwh, r.estimated) for r in sending if r.kwh is not None]
            for _, sending in sendings
        ]
        drawn = self.drawn.get(site_id)
        return Metering(self.fiscal[site_id], reported, drawn.measure(periods) if drawn else {})

    def generation(
        self,
        contract: str,
        site_id: int,
        judged: Period,
        binds: Callable[[Hourly], bool],
        at: datetime,
    ) -> Generation:
        """Return what is known of a contract's generation while it is `judged`.

        `binds` says whether a programme came in time: before the order or event, made `at`.
        """
        figures = [f for f in self.hourly.get(contract, ()) if (f.annulled_at or at) >= at]
        planned = [f for f in figures if f.kind == SeriesKind.PROGRAMMES and binds(f)]
        found = self.generated.get(site_id)
        live = Telemetry(self.period.start, found, self.parameters) if found else None
        return Generation(
            {f.hour: f.kw for f in planned if not f.annulled_at},
            live.measure(hour_parts(judged)) if live else {},
            {f.hour: f.kw for f in figures if f.kind == SeriesKind.READINGS and not f.annulled_at},
            annulled={h for h, f in {f.hour: f for f in planned}.items() if f.annulled_at},
        )
