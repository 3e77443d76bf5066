"""Whatever a provider writes, a failure stays one and the past costs no less, until staff act.

No unit here sheds anything. Each has a provider of its own, which tries a seeded sequence of
writes while the day goes by. Between two acts of staff, what it owes may rise but never fall.
The one figure left free is the mean availability of a unit with hours that no meter has read.
"""

import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal
from itertools import pairwise, product
from operator import itemgetter
from typing import NamedTuple

import pytest

from tests.support.world import QUARTER, instant, new_cups

FIVE, HOUR = timedelta(minutes=5), timedelta(hours=1)
ORDERED_HOURS = (15, 18)
PENALTIES = {  # by the statement that has them
    "2027": {"OPINCSCAP1": "availability", "OPINCSCAP2": "orders", "OPINCSCAP3": "orders"},
    "2027-01": {"OPIEO1": "orders"},
}


class Kind(NamedTuple):
    sites: int
    contracted_kw: int  # of each site
    draws_kw: int


KINDS = {
    "single": Kind(1, 6000, 1600),  # 2,000 kW firm, and a ceiling of 1,000
    "aggregation": Kind(3, 600, 250),  # 1,000 kW firm, and a ceiling of 500
    "interruption": Kind(1, 200_000, 6000),  # its Pmax is 2,000 kW
    "thermal": Kind(1, 2000, 0),  # 2,000 kW firm, and out from 15:00 to 16:30
}


class Provider:
    """One unit's holder. Each method in WRITES gives a request, as a method, a path and options."""

    def __init__(self, world, seed):
        self.world, self.rng, self.name = world, random.Random(seed), f"U{seed}"
        self.kind = list(KINDS)[seed % len(KINDS)]
        self.size, self.unit = KINDS[self.kind], world.code(self.name)
        self.meter_step = FIVE if self.kind == "interruption" and seed % 8 < 4 else QUARTER
        # Some write before anything has happened, and the rest only once they have failed.
        self.writes_from = world.at(("12:00", "16:00", "17:00", "16:00", "24:00")[seed % 5])
        world.provider = world.add_provider(f"P{seed}")
        self.api = world.server.as_role("provider", provider=world.provider)
        self.sites, self.orders, self.outages, self.log = self._enrol(), [], [], []
        self.real_cups = {s["code"]: s["cups"] for s in self.api.items("/sites")}

    @property
    def story(self):
        return "\n".join([f"{self.name}, {self.kind}:", *self.log])

    def _enrol(self):
        world, name, lasting = self.world, self.name, {"valid_to": None}
        if self.kind == "single":
            return [world.plant(name, 2000, 3000, lasting, loss_percent=None)]
        if self.kind == "aggregation":
            return world.aggregation(name, [600] * 3, 1500, lasting, loss_percent=None)
        if self.kind == "interruption":
            return [world.contract(name, unit=lasting)]
        return [world.plant(name, 2000, None, lasting | {"kind": "thermal"}, contracted_kw=2000)]

    def be_ordered(self):
        world = self.world
        if self.kind == "thermal":
            outage = world.span("15:00", "16:30") | {"reason": "Boiler"}
            self.outages.append(self.api.ok("POST", self._path("unavailabilities"), outage)["id"])
        elif self.kind == "interruption":
            self.orders.append(
                world.interrupt("15:00", "16:00", units=[self.name])["orders"][0]["id"]
            )
        else:
            self.orders += (world.order(self.name, f"{h}:00", f"{h + 1}:00") for h in ORDERED_HOURS)

    def report_truly(self, start, end):
        """Send what its sites drew, as telemetry, as a file, or as both."""
        kw, ways = self.size.draws_kw, self.rng.choice([["live"], ["file"], ["live", "file"]])
        step = FIVE if self.kind == "interruption" else QUARTER
        for site in self.real_cups:
            if "live" in ways:
                self.api.post("/telemetry", json=self.world.readings(kw, start, end, site=site))
            if "file" in ways:
                content = self.world.meter_file([kw * (step / HOUR)] * (HOUR // step), start, step)
                self.api.post(f"/sites/{site}/meter-readings", content=content)

    def write(self, now):
        """Try one write. Give its name if it is accepted."""
        self.now, name = now, self.rng.choice(WRITES)
        method, path, options = getattr(self, name)()
        reply = self.api.request(method, path, **options)
        self.log.append(f"{now:%d %H:%M} {method} {path} {str(options)[:240]}: {reply.status_code}")
        assert reply.status_code < 500, self.log
        if not reply.is_success or (reply.content and reply.json().get("stored") == 0):
            return None
        if name == "add_site":
            self.sites.append(path.removeprefix("/sites/"))
        if name == "declare":
            self.outages.append(reply.json()["id"])
        return name

    def add_site(self):
        body = self.world.site_body(self.name, self.size.contracted_kw) | self._dates()
        return "PUT", f"/sites/{self.unit}-{len(self.log)}", {"json": body}

    def remove_site(self):
        since = {name: at for name, at in self._dates().items() if name == "valid_from"}
        return "DELETE", f"/sites/{self._site()}", {"params": since}

    def change_tariff(self):
        return self._edit(tariff=self.rng.choice(["3.0TD", "6.1TD", "6.4TD"]))

    def change_cups(self):
        return self._edit(cups=new_cups())

    def change_power(self):
        return self._edit(contracted_kw=self.size.contracted_kw * self.rng.choice([0.9, 1.5]))

    def change_loss(self):
        return self._edit(loss_percent=self.rng.choice([0, 30, None]))

    def programme(self):
        start = self.rng.choice(["00:00", "15:00", "18:00"])
        period = self.world.span(start, "48:00") | {"kw": self.rng.choice([0, 2]) * self._unit_kw()}
        return "POST", self._path("programmes"), {"json": {"periods": [period]}}

    def telemetry(self):
        """Between the true readings and denser, with a counter, or such as cannot be true."""
        first, site = int(self._past_hour().timestamp()) + self.rng.randrange(1, 10), self._site()
        kw = self.rng.choice([self._kw(), self._kw(), -self.size.draws_kw, 4_294_967])
        counts = self.rng.random() < 0.4
        items = [
            {"site": site, "ts": first + s, "p_kw": kw}
            | ({"e_kwh": abs(kw) * s / 3600} if counts else {})
            for s in range(-10, 3610, 10)
        ]
        return "POST", "/telemetry", {"json": items}

    def records(self):
        start, step, kw = self._past_hour(), self.rng.choice([FIVE, QUARTER]), self._kw()
        times, site = (
            [(start + n * step).isoformat() for n in range(HOUR // step + 1)],
            self._site(),
        )
        items = [
            {"site": site, "start": since, "end": until, "kwh": round(kw * (step / HOUR), 3)}
            for since, until in pairwise(times)
        ]
        return "POST", "/telemetry", {"json": items}

    def meter_file(self):
        step, kw = self.rng.choice([FIVE, QUARTER, HOUR]), self._kw()
        kwh = [round(kw * (step / HOUR), 3)] * (HOUR // step)
        kwh += self.rng.choice([[], [kwh[0], "x"]])
        content = self.world.meter_file(kwh, f"{self._past_hour():%H}:00", step)
        return "POST", f"/sites/{self._site()}/meter-readings", {"content": content}

    def declare(self):
        start = self._past_hour()
        body = {
            "start": start.isoformat(),
            "end": (start + 2 * HOUR).isoformat(),
            "reason": "Fault",
        }
        more = self.rng.choice([{}, {"unavailable_kw": 1}, {"claim": "force_majeure"}])
        return "POST", self._path("unavailabilities"), {"json": body | more}

    def take_back(self):
        path = self._path(f"unavailabilities/{self.rng.choice(self.outages or [1])}")
        annul = "POST", f"{path}/annul", {"json": {"reason": "A slip"}}
        return self.rng.choices([("DELETE", path, {}), annul], [4, 1])[0]

    def answer_order(self):
        step, body = self.rng.choice([("ack", {"version": 1}), ("decline", {})])
        return "POST", f"/orders/{self.rng.choice(self.orders or [1])}/{step}", {"json": body}

    def _edit(self, **fields):
        return "PUT", f"/sites/{self._site()}", {"json": fields | self._dates()}

    def _dates(self):
        """Mostly none. Else back-dated, ended in the past, or scheduled."""
        past, soon = self._past_hour().isoformat(), (self.now + QUARTER).isoformat()
        dates = [{}, {"valid_from": past}, {"valid_to": past}, {"valid_from": soon}]
        return self.rng.choices(dates, [5, 2, 1, 2])[0]

    def _past_hour(self):
        """Mostly an ordered one."""
        starts = [instant(self.world.at(f"{h}:00")) for h in (8, 15, 15, 16, 18, 18)]
        return self.rng.choice([start for start in starts if start + HOUR <= self.now])

    def _kw(self):
        """Low enough to pass an order, or high enough to mend an availability."""
        return (
            self.size.contracted_kw
            * self.rng.choice([0.003, 0.005, 0.9])
            * self.rng.uniform(0.9, 1)
        )

    def _unit_kw(self):
        return self.size.sites * self.size.draws_kw * 1.5

    def _site(self):
        return self.rng.choice(self.sites)

    def _path(self, tail):
        return f"/units/{self.unit}/{tail}"


WRITES = (
    *("add_site", "remove_site", "change_tariff", "change_cups", "change_power", "change_loss"),
    *("programme", "declare", "take_back", "answer_order"),
    *("telemetry", "records", "meter_file") * 2,
)


class Day:
    """The providers' writes and staff's acts, and the least that each provider may owe."""

    def __init__(self, world, runs):
        self.world, self.now = world, instant(world.at("12:00"))
        self.providers = [Provider(world, seed) for seed in range(runs)]
        self.least, self.accepted, self.guarded = {}, Counter(), Counter()

    def go(self, clock):
        self.now = instant(self.world.at(clock))
        self.world.clock(clock)

    def load_meters(self, start, end, providers=None):
        """An act of staff: the true fiscal readings, by CUPS, and real K."""
        self.go(end)
        length = self.now - instant(self.world.at(start))
        rows = ["cups,start,end,kwh,quality"]
        for provider in providers or self.providers:
            step = provider.meter_step
            kwh = [provider.size.draws_kw * (step / HOUR)] * (length // step)
            lines = self.world.meter_file(kwh, start, step).splitlines()[1:]
            rows += (f"{cups},{line}" for cups in provider.real_cups.values() for line in lines)
        self.world.api.ok("POST", "/meter-readings", content="\n".join(rows))
        self.world.real_k(1, start, end)
        self.least = self.owed()

    def report(self, start, end):
        """An ordered hour goes by, of which only the providers tell. The year's mean moves on."""
        self.go(end)
        for provider in self.providers:
            self.least[provider].pop("availability", None)
            provider.report_truly(start, end)
        self.least = self.check()

    def play(self, *clocks):
        for clock in clocks:
            self.go(clock)
            for provider in self.providers:
                if self.now >= instant(provider.writes_from):
                    self.accepted.update(provider.write(self.now) for _ in range(3))
            self.check()

    def check(self):
        owed = self.owed()
        for provider in self.providers:
            for what, least in self.least[provider].items():
                assert owed[provider][what] >= least, f"{what} fell. {provider.story}"
                if least > 0:
                    self.guarded[provider.kind, what] += 1
        return owed

    def owed(self):
        """By provider: its penalties, its final failures, and its shortfall in each final hour."""
        self.world.settle()
        api, by_unit = self.world.api, {provider.unit: provider for provider in self.providers}
        owed = {provider: Counter() for provider in self.providers}
        for period, concepts in PENALTIES.items():
            draft = api.read(f"/settlements/{period}")
            for line in draft["lines"] + draft["exposure"]:
                if what := concepts.get(line["concept"]):
                    owed[by_unit[line["unit"]]][what] -= Decimal(line["amount_eur"])
        for order in api.items("/orders"):
            provider, found = by_unit[order["unit"]], order["verification"]
            if found["final"]:
                assert found["verdict"] == "failed", provider.story
                owed[provider]["final failures"] += 1
        for provider in self.providers:
            if provider.kind != "interruption":
                year = api.read(f"/units/{provider.unit}/availability")
                for hour in filter(itemgetter("final"), year["hours"]):
                    owed[provider][hour["start"]] = hour["firm_kw"] - hour["available_kw"]
                if year["final_hours"] < year["stress_hours"]:
                    # Its provider's word stands in for a meter, so nothing is billed on it.
                    assert "fiscal_readings" in year["waiting_for"], provider.story
                    del owed[provider]["availability"]
        return owed


@pytest.mark.timeout(1800)  # for the soak's many more runs
def test_no_write_of_a_provider_undoes_a_failure_or_lowers_a_penalty(own_world, property_runs):
    day = Day(own_world, property_runs)
    day.load_meters(
        "06:00", "12:00", day.providers[: property_runs // 3]
    )  # the rest have no Pa yet
    for provider in day.providers:
        provider.be_ordered()
    day.play("12:00")
    day.report("15:00", "16:00")
    day.play("16:00", "16:40")
    day.load_meters("12:00", "17:00")
    day.play("17:00", "17:59")
    day.report("18:00", "19:00")
    day.play("19:00", "19:20")
    day.load_meters("17:00", "24:00")
    day.play("24:00", "30:00", "600:00")

    # It means something only if writes of every kind were taken, against penalties of every kind.
    assert min(day.accepted[name] for name in WRITES) >= property_runs // 5, day.accepted
    assert day.accepted[None] < day.accepted.total() / 2, day.accepted
    at_stake = [
        *product(["single", "aggregation", "interruption"], ["orders", "final failures"]),
        *product(["single", "aggregation", "thermal"], ["availability"]),
    ]
    assert min(day.guarded[each] for each in at_stake) >= property_runs // 2, day.guarded


def test_a_failure_stays_in_the_exposure_until_staff_take_back_what_showed_it(world):
    site, own = world.plant("A"), world.server.as_role("provider", provider=world.provider)
    order_id = world.order("A")
    world.clock("19:00")

    def exposure():
        lines = own.read(f"/settlements/{world.day:%Y-%m}")["exposure"]
        return [line["amount_eur"] for line in lines]

    first = world.meter(site, [1200] * 4, own)
    world.meter(site, [600] * 4, own)
    world.verification(order_id, verdict="passed", final=False)
    assert exposure() == ["-4000.00"]  # a twelfth of 40,000, times 1.2
    world.api.ok("POST", f"/uploads/{first['upload_id']}/annul", {"reason": "Another day's"})
    assert exposure() == []


def test_a_provider_cannot_raise_the_pa_of_an_interruption_that_has_failed(world):
    site, own = world.contract("A", 0, 1), world.server.as_role("provider", provider=world.provider)
    world.meter(site, [3500] * 24, own, start="06:00")
    order_id = world.interrupt(units=["A"])["orders"][0]["id"]
    world.clock("19:00")
    world.meter(site, [500] * 12, own, step=FIVE)

    def pa_kw():
        return world.verification(order_id, verdict="failed", final=False)["interruption"]["pa_kw"]

    world.meter(site, [40_000] * 24, own, start="06:00")
    assert pa_kw() == 14_000
    world.meter(site, [4000] * 24, start="06:00")
    assert pa_kw() == 16_000
