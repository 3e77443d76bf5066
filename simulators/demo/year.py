"""A year of the service, from qualification to the annual advance, played on a sandbox's clock."""

from collections.abc import Awaitable, Callable, Sequence
from datetime import date, datetime, timedelta
from functools import partial

from gateway.core.messages import Message
from gateway.core.periods import Period, madrid_year
from gateway.settlement.rules.statements import SettlementPeriod
from simulators import enrolment
from simulators.client import Api, Json, is_final, span, wait_until
from simulators.demo import cast, year_guarantees, year_meters
from simulators.demo.cast import NEED_KW, at
from simulators.demo.evening import Say
from simulators.demo.year_meters import BATTERY

YEAR = SettlementPeriod(2027)

Scene = tuple[datetime, Callable[[], Awaitable[None]]]

# The awards go on for another year, so that its first weeks show where units are heading.
_YEARS = (2027, 2028)
_DELIVERY = Period(YEAR.span.start, madrid_year(_YEARS[-1]).end)
_JANUARY, _NOVEMBER, _DECEMBER = (YEAR.months[n] for n in (0, 10, 11))
_IDLE = Period(YEAR.months[8].span.start, _NOVEMBER.span.start)  # the battery's
_CESSION = {"unit": "FRIO", "parts": [{"unit": "PAPEL", "firm_kw": 1000}]}
_TRANSFER = {"unit": "AGUAS", "to_provider": "IMAGINARIA"}


def _noon(month: int, day: int, year: int = YEAR.year) -> datetime:
    return at(12, day=date(year, month, day))


class Year:
    def __init__(self, api: Api, say: Say) -> None:
        self._api = api
        self._say = say
        self._units = {unit.code: unit for unit in year_meters.fleet()}
        self._unread = [period for year in _YEARS for period in cast.stress_hours(year)]
        self._activation: Json = {"orders": []}  # the latest
        self._now = _noon(11, 2, 2026)

    async def play(self) -> list[Json]:
        """Play, and return each statement and its resettlements. The year's is an advance."""
        await self._api.set_clock(self._now)
        await self._enrol()
        scenes = [*self._story(), *await self._calendar()]
        for self._now, scene in sorted(scenes, key=lambda each: each[0]):
            await self._api.set_clock(self._now)
            await scene()
        statements = []
        for period in (*YEAR.months, YEAR):
            statements.append(await self._api.call("GET", f"/settlements/{period}"))
            statements += await self._api.items(f"/settlements/{period}/resettlements")
        return statements

    def _story(self) -> list[Scene]:
        def tell(month: int, day: int, event: str, year: int = YEAR.year) -> Scene:
            return _noon(month, day, year), partial(self._tell, event)

        def call(month: int, day: int, hours: int, **who: object) -> list[Scene]:
            noon = _noon(month, day)
            period = Period(noon + timedelta(hours=6), noon + timedelta(hours=6 + hours))
            return [
                (noon, partial(self._activate, period, who)),
                (noon + timedelta(hours=11), self._give_verdicts),
            ]

        move_guarantees = partial(year_guarantees.move_what_is_due, self._api)
        return [
            (_noon(1, 4), move_guarantees),
            *call(1, 12, 2, need_kw=NEED_KW, reason="Cold evening with little wind"),
            tell(2, 1, "FRIO shuts most of its stores for the rest of the year."),
            (_noon(2, 3), self._declare_outage),
            *call(2, 9, 2, units=["ACERO", "CEMENTO"], reason="A nuclear unit has tripped"),
            (_noon(3, 3), self._uphold_claim),
            (_noon(3, 5), partial(year_guarantees.pay_invoices, self._api)),
            (_noon(4, 6), partial(self._move, "cession", _CESSION, "FRIO cedes its 1 MW to PAPEL")),
            (_noon(4, 20), partial(self._move, "transfer", _TRANSFER, "AGUAS goes to IMAGINARIA")),
            (_noon(11, 2), partial(self._load_meters, [BATTERY], [_IDLE])),
            *call(11, 10, 1, units=["PAPEL", BATTERY], kind="test"),
            *call(11, 16, 1, units=["AGUAS", "CEMENTO"], reason="First cold of the winter"),
            (_noon(11, 18), self._disqualify),
            *call(12, 1, 1, units=["PAPEL"], kind="test"),
            (_noon(1, 3, 2028), move_guarantees),
            tell(1, 17, "PAPEL stops a machine, and heads below its firm power.", 2028),
        ]

    async def _calendar(self) -> list[Scene]:
        """Return a scene for each step of each statement, at the gateway's deadline for it."""
        scenes: list[Scene] = []
        for standing in await self._api.items("/settlements", year=str(YEAR.year)):
            period = SettlementPeriod.parse(standing["period"])
            advance_at, close_at, pay_at = (
                datetime.fromisoformat(standing["deadlines"][name])
                for name in ("advance_by", "claims_until", "close_by")
            )
            scenes.append((advance_at, partial(self._advance, period)))
            if period != YEAR:
                scenes.append((close_at, partial(self._close, period)))
            if period not in (_DECEMBER, YEAR):
                scenes.append((pay_at, partial(year_guarantees.pay_invoices, self._api)))
        return scenes

    async def _enrol(self) -> None:
        for year in _YEARS:
            await self._api.put_stress_hours(year, cast.stress_hours(year))
        await enrolment.register(self._api, list(self._units.values()), _DELIVERY, {})
        for code in self._units:
            await year_guarantees.qualify(self._api, code, _YEARS)
        await self._tell(f"{len(self._units)} units deposit their prior guarantees, and qualify.")

    async def _activate(self, period: Period, who: Json) -> None:
        demand = [unit for unit in self._units.values() if unit.kind.is_demand]
        called = [unit for unit in demand if unit.code in who.get("units", self._units)]
        await enrolment.send_programmes(self._api, called, period)
        call = span(period) | {"shift_minutes": 60} | who
        self._activation = await self._api.call("POST", "/activations", call)
        for order in self._activation["orders"]:
            ack = {"version": order["version"], "note": "By phone"}
            await self._api.call("POST", f"/orders/{order['id']}/ack", ack)

    async def _give_verdicts(self) -> None:
        await self._read_meters()
        awaited = Message("runtime.awaited_final_verdicts")
        orders = await self._api.until_orders(self._activation, awaited, is_final)
        verdicts = [(order["unit"], order["verification"]["verdict"]) for order in orders]
        outcomes = [
            f"{', '.join(units)} {wanted}"
            for wanted in ("failed", "passed")
            if (units := dict.fromkeys(unit for unit, verdict in verdicts if verdict == wanted))
        ]
        what = "Test" if self._activation["kind"] == "test" else "Activation"
        await self._tell(f"{what}: {'; '.join(outcomes)}.")

    async def _read_meters(self) -> None:
        """Load the readings and K of the stress hours that have ended since the last time."""
        if ended := [period for period in self._unread if period.end <= self._now]:
            del self._unread[: len(ended)]
            k_factors = [span(period) | {"k": 1} for period in ended]
            await self._api.call("POST", "/k-factors", {"periods": k_factors})
            await self._load_meters(list(self._units), ended)

    async def _load_meters(self, codes: Sequence[str], periods: Sequence[Period]) -> None:
        units = [self._units[code] for code in codes]
        content = year_meters.meter_file(units, periods, self._activation["orders"])
        await self._api.call("POST", "/meter-readings", content=content)

    async def _declare_outage(self) -> None:
        outage = span(Period(_noon(2, 15), _noon(2, 20))) | {"reason": "Inverter overhaul"}
        await self._api.call("POST", f"/units/{BATTERY}/unavailabilities", outage)

    async def _move(self, kind: str, request: Json, event: str) -> None:
        move = await self._api.call("POST", f"/{kind}s", request)
        await year_guarantees.hand_over(self._api, move)
        for step in ("agree", "approve"):
            await self._api.call("POST", f"/{kind}s/{move['id']}/{step}")
        await self._tell(f"A {kind} is approved: {event} from {move['effective_on']}.")

    async def _disqualify(self) -> None:
        raised = partial(self._api.items, "/offences", cause="third_failure")
        cases = await wait_until(Message("runtime.awaited_offence"), raised)
        grounds = {"reason": "The provider was heard, and disputes none of the readings."}
        case = await self._api.call("POST", f"/offences/{cases[0]['id']}/confirm", grounds)
        await year_guarantees.move_what_is_due(self._api)
        await self._tell(f"{case['unit']} is disqualified for its third failure.")

    async def _advance(self, period: SettlementPeriod) -> None:
        await self._read_meters()
        await self._api.call("POST", f"/settlements/{period}/advance")
        if period == _JANUARY:
            text = "The auction gave this unit 21,000 euros per MW, not 20,000."
            claim = await self._claim(period, "HOTELES", "DCSCAP", text)
            await self._api.call(
                "POST",
                f"/claims/{claim['id']}/evidence",
                params={"name": "award.txt"},
                content="HOTELES: 1 MW at 21,000 EUR per MW and year.\n",
            )
        elif period == YEAR:
            text = "Our stores were shut by order of the health authority."
            await self._claim(period, "FRIO", "OPINCSCAP1", text)

    async def _claim(self, period: SettlementPeriod, unit: str, concept: str, text: str) -> Json:
        provider = self._units[unit].provider.code
        claim = {"provider": provider, "unit": unit, "concept": concept, "text": text}
        filed = await self._api.call("POST", f"/settlements/{period}/claims", claim)
        await self._tell(f"{provider} claims against the advance of {period}, for {unit}.")
        return filed

    async def _uphold_claim(self) -> None:
        (claim,) = await self._api.items("/claims", status="open")
        reason = "The price of the award was mistyped."
        answer = {"outcome": "upheld", "reason": reason}
        await self._api.call("POST", f"/claims/{claim['id']}/answer", answer)
        path = f"/units/{claim['unit']}"
        unit = await self._api.call("GET", path)
        awards = [award | {"price_eur_per_mw_year": "21000"} for award in unit["awards"]]
        kept = {name: unit[name] for name in ("provider", "kind", "dispatch")}
        corrected = kept | {"awards": awards, "valid_from": _DELIVERY.start.isoformat()}
        await self._api.call("PUT", path, corrected)
        await self._api.call("POST", f"/settlements/{_JANUARY}/resettlements", {"reason": reason})
        await self._tell(f"The claim is upheld, and {_JANUARY} is resettled.")

    async def _close(self, month: SettlementPeriod) -> None:
        await self._read_meters()
        await self._api.call("POST", f"/settlements/{month}/close")
        defaulters = ["EJEMPLO"] if month >= _NOVEMBER else []
        await year_guarantees.cover_penalties(self._api, str(month), defaulters)
        for payment in await self._api.items("/payments", status="blocked"):
            await self._tell(f"{payment['provider']} lacks guarantees, so its pay is blocked.")

    async def _tell(self, event: str) -> None:
        self._say(self._now, event)
