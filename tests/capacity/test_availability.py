"""Availability on a real server: five kinds of unit through a year of four stress hours."""

import random
from datetime import UTC, date, datetime
from decimal import Decimal, localcontext
from fractions import Fraction

import asyncpg
import pytest

from gateway.capacity.availability import stretches
from gateway.capacity.verification.rules import figures
from gateway.capacity.verification.rules.case import Case
from gateway.core.periods import ALWAYS, HOUR, MINUTE, QUARTER, Period
from gateway.metering.store import energy, k_factors
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import KFactors, Tariff
from gateway.registry.store.membership import Member
from gateway.schedules.rules.programmes import Planned
from gateway.schedules.rules.stress_year import StressYear
from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.totals import add_up
from tests.support.world import World

YEAR = {"start": "2027-01-01T00:00+01:00", "end": "2028-01-01T00:00+01:00"}
EVENINGS = [
    {"start": f"2027-01-{day}T18:00+01:00", "end": f"2027-01-{day}T20:00+01:00"} for day in (12, 13)
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("availability") / "data") as server:
        yield server
        assert "Traceback" not in server.log.read_text()


def pick(row, names):
    return tuple(row[name] for name in names.split())


class Fleet:
    """Five kinds of unit. The clock only moves forward, so each fixture follows the one before."""

    def __init__(self, server):
        self.world, self.api = world, api = World(server), server.admin
        api.ok("PUT", "/stress-hours/2027", {"periods": EVENINGS})
        self.rival, code = world.add_provider("Q"), world.code
        self.reader = Reader.of(server, "analyst")
        self.sites_of_g = f"/units/{code('G')}/availability/sites"

        def add_unit(name, kind, firm_kw, **more):
            awards = [{"firm_kw": firm_kw, "price_eur_per_mw_year": "20000"} | YEAR]
            body = world.unit_body(kind=kind, awards=awards, valid_to=None, **more)
            api.ok("PUT", f"/units/{code(name)}", body)

        def add_site(name, kw, **more):
            api.ok("PUT", f"/sites/{code(name)}", world.site_body(name[0], kw, **more))

        add_unit("D", "demand", 2000)
        add_site("D1", 6000, loss_percent=0)
        add_unit("G", "aggregation", 1000)
        add_site("G1", 900)
        add_site("G2", 900, valid_to=world.at("24:00"))
        add_site("G3", 900, tariff="3.0TD", valid_from=world.at("24:00"))
        add_unit("R", "renewable", 1000, provider=self.rival)
        add_site("R1", 3000)
        add_unit("S", "storage", 4000)
        add_site("S1", 2500)
        add_site("S2", 2500)
        add_unit("T", "thermal", 9000)
        add_site("T1", 10000)
        world.programme("D", 2600)
        self.order = world.order("D", "19:00", "20:00")
        self.first = self.declare("T", "18:30", "19:30", 4000)
        self.overlapping = self.declare("T", "18:30", "19:00", 1000)  # so it adds nothing
        self.declare("T", "19:00", "19:15")
        self.mistake = self.declare("S", "42:00", "44:00")["id"]  # all of the second evening

    def declare(self, name, start, end, kw=None):
        body = self.world.span(start, end) | {"reason": "Boiler", "unavailable_kw": kw}
        return self.api.ok("POST", f"/units/{self.world.code(name)}/unavailabilities", body)

    def listed(self, names, client=None, **where):
        found = (client or self.api).items("/availability", **where)
        return {unit["unit"][-1]: pick(unit, names) for unit in found}

    def hours(self, name, names):
        found = self.api.read(f"/units/{self.world.code(name)}/availability")
        return [pick(hour, names) for hour in found["hours"]]


@pytest.fixture(scope="module")
def fleet(server):
    return Fleet(server)


def test_an_outage_that_overlaps_another_is_warned_of(fleet):
    (overlap,) = fleet.overlapping["warnings"]
    assert fleet.first["warnings"] == []
    assert f"unavailability {fleet.first['id']}." in overlap


def test_nothing_is_known_before_the_first_stress_hour(fleet):
    assert fleet.listed("available_kw stress_hours penalty_eur")["D"] == (None, 0, None)


@pytest.fixture(scope="module")
def first_evening(fleet):
    """One of G2's quarter-hours is missing."""
    world, api, code = fleet.world, fleet.api, fleet.world.code
    world.clock("20:00")
    api.ok("POST", "/k-factors", {"periods": [world.span("18:00", "18:15") | {"k": 2}]})
    world.meter(code("D1"), [550] * 4 + [150] * 4)
    world.meter(code("G1"), [400, 400], step=HOUR)
    world.meter(code("G2"), [100] * 7)
    world.meter(code("R1"), [300] * 4 + [250] * 4)


def test_each_kind_of_unit_is_measured_and_projected(fleet, first_evening):
    assert fleet.listed(
        "available_kw known_hours warning needed_kw projected_penalty_eur", limit=2
    ) == {
        "D": (1400, 2, "below", 2600, "-14400.00"),
        "G": (867, 1, "below", 1133, "-3192.00"),  # 200 x 1.134 + 600 x 1.067
        "R": (1100, 2, None, 900, "0.00"),  # no losses
        "S": (5000, 2, "heading_below", 3000, "-36000.00"),  # 2,500 kW over the year
        "T": (7250, 2, "below", 10750, "-9000.00"),  # 8,625 kW, if nothing else fails
    }
    assert "5.000 MW 2/2 ! Heading below" in fleet.reader.text("/availability")


def test_the_list_is_filtered_by_warning_and_provider(fleet, first_evening):
    assert list(fleet.listed("unit", warning="heading_below")) == ["S"]
    assert list(fleet.listed("unit", warning="below", limit=1)) == ["D", "G", "T"]
    assert list(fleet.listed("unit", provider=fleet.rival)) == ["R"]


def test_an_unknown_hour_names_the_site_that_lacks_a_reading(fleet, first_evening):
    world, api, code = fleet.world, fleet.api, fleet.world.code
    assert fleet.hours("G", "available_kw sites_unknown") == [(867, 0), (None, 1)]
    found = api.items(fleet.sites_of_g, hour=world.at("19:00"), limit=1)
    assert [pick(s, "metered_kwh busbar_kwh") for s in found] == [(400, 426.8), (None, None)]
    (missing,) = api.items(fleet.sites_of_g, hour=world.at("19:00"), unknown=True)
    assert missing["site"] == code("G2")
    assert api.refused(422, "GET", fleet.sites_of_g, params={"hour": world.at("19:30")})
    assert "1 of 2 hours known" in fleet.reader.text(f"/availability/{code('G')}")
    page = fleet.reader.text(f"/availability/{code('G')}/sites", hour=world.at("19:00"))
    assert "400.000 kWh 6.70 % 1.000 426.800 kWh" in page


@pytest.fixture(scope="module")
def second_evening(fleet, first_evening):
    """R's readings are only estimates."""
    world, api, code = fleet.world, fleet.api, fleet.world.code
    world.meter(code("G2"), [100], start="19:45")
    world.day = date(2027, 1, 13)
    withdrawn = fleet.declare("T", "18:00", "20:00", 2000)["id"]
    world.clock("18:30")
    api.ok("DELETE", f"/units/{code('T')}/unavailabilities/{withdrawn}")
    world.clock("20:00")
    world.meter(code("D1"), [550] * 8)
    world.meter(code("G1"), [400, 400], step=HOUR)
    world.meter(code("G3"), [125] * 8)
    world.meter(code("R1"), [200] * 4 + [0] * 4, quality="estimated")


def test_estimated_readings_count_but_are_not_final(fleet, second_evening):
    assert fleet.listed("available_kw final_hours final")["R"] == (750, 2, False)


@pytest.fixture(scope="module")
def metered(server, fleet, second_evening):
    world, code = fleet.world, fleet.world.code
    world.meter(code("R1"), [200] * 4 + [350] * 4)
    add_up(server)  # so the rest is read from stored totals, which know nothing of the order


def test_only_a_unit_that_k_could_change_waits_for_it(fleet, metered):
    code = fleet.world.code
    waits = fleet.listed("waiting_for")  # only G has losses, and it is short
    assert waits == dict.fromkeys("DRST", ([],)) | {"G": (["k"],)}
    assert "Waits for: Real K. The metering role" in fleet.reader.text(f"/availability/{code('G')}")


@pytest.fixture(scope="module")
def final(server, fleet, metered):
    world, api = fleet.world, fleet.api
    rest = {"start": "2027-01-12T18:15+01:00", "end": world.at("20:00"), "k": 1}
    api.ok("POST", "/k-factors", {"periods": [rest]})
    add_up(server)


def test_the_years_mean_is_that_of_its_hours(fleet, final):
    assert fleet.hours("D", "available_kw orders") == [
        (2200, []),
        (600, [fleet.order]),
        (2200, []),
        (2200, []),
    ]
    assert fleet.hours("G", "available_kw") == [
        (867,),
        (853.6,),
        (1009.8,),
        (1009.8,),
    ]  # 3.0TD: 16.6%
    assert fleet.hours("T", "unavailable_kw") == [(2000,), (2500 + 1000,), (1000,), (0,)]
    assert fleet.listed("available_kw without_ordered_kw coverage_percent final") == {
        "D": (1800, 2200, 100, True),
        "G": (935.05, 935.05, 100, True),
        "R": (1100, 1100, 100, True),
        "S": (2500, 2500, 100, True),
        "T": (8375, 8375, 100, True),
    }


def test_the_years_statement_prices_each_shortfall(fleet, final):
    api = fleet.api
    lines = api.read("/settlements/2027")["lines"]
    assert [(x["unit"][-1], x["concept"], x["amount_eur"]) for x in lines] == [
        ("D", "OPINCSCAP1", "-4800.00"),  # 24 EUR for each kW short
        ("G", "OPINCSCAP1", "-1558.80"),
        ("S", "OPINCSCAP1", "-36000.00"),
        ("T", "OPINCSCAP1", "-15000.00"),
    ]


def test_the_pages_and_exports_show_the_same_figures(fleet, final):
    api, code = fleet.api, fleet.world.code
    page = fleet.reader.text(f"/availability/{code('D')}")
    assert "Without them the mean is 2.200 MW" in page
    assert "4,800.00 €" in page
    assert "6,500 MW 10,000 MW 3,500 MW" in fleet.reader.text(
        f"/availability/{code('T')}", lang="es"
    )
    assert "Toda Boiler" in fleet.reader.text(f"/availability/{code('S')}", lang="es")
    export = api.get("/exports/availability-hours.csv", params={"unit": code("D")}).text
    assert [row.split(";")[3] for row in export.splitlines()[1:]] == ["2200", "600", "2200", "2200"]
    assert api.get("/exports/availability.xlsx").status_code == 200


def test_a_mistaken_outage_counts_until_an_operator_annuls_it(server, fleet, final):
    world, code = fleet.world, fleet.world.code
    outage, why = f"/units/{code('S')}/unavailabilities/{fleet.mistake}", {"reason": "Wrong unit"}
    holder = server.as_role("provider", provider=world.provider)
    holder.ok("DELETE", outage)
    holder.refused(403, "POST", f"{outage}/annul", why)
    assert fleet.listed("penalty_eur")["S"] == ("-36000.00",)
    server.as_role("operator").ok("POST", f"{outage}/annul", why)
    assert fleet.listed("available_kw penalty_eur")["S"] == (5000, "0.00")
    assert "From its start" in fleet.reader.text(f"/units/{code('S')}", lang="en")


def test_a_provider_sees_only_its_own_units(server, fleet, final):
    world, code = fleet.world, fleet.world.code
    other = server.as_role("provider", provider=fleet.rival)
    assert list(fleet.listed("unit", other)) == ["R"]
    assert fleet.listed("unit", other, provider=world.provider) == {}
    assert code("D") not in other.get("/exports/availability.csv").text
    assert other.refused(404, "GET", f"/units/{code('D')}/availability")["code"] == "unknown_unit"
    other.refused(404, "GET", fleet.sites_of_g, params={"hour": world.at("19:00")})


def test_a_year_with_no_award_says_so(fleet):
    api, code = fleet.api, fleet.world.code
    problem = api.refused(404, "GET", f"/units/{code('D')}/availability", params={"year": 2026})
    assert problem["code"] == "no_availability"


START = datetime(2031, 1, 14, 16, tzinfo=UTC)  # two hours, of P2 and then P1
TWO_HOURS = Period(START, START + 2 * HOUR)
# How a file or a sender cuts up an hour, in minutes.
SHAPES = (
    *[[(0, 60)], [(m, m + 15) for m in range(0, 60, 15)]] * 5,
    [(m, m + 5) for m in range(0, 60, 5)],
    [(m + a, m + b) for m in range(0, 60, 15) for a, b in ((0, 10), (10, 15))],
    [(m + a, m + b) for m in range(0, 60, 15) for a, b in ((0, 5), (2, 7), (10, 15))],
    # These are stored, but serve for nothing.
    [(0, 30), (30, 60)],
    [(m + 5, m + 20) for m in range(0, 60, 15)],
    [(15, 75)],
)


def some_energy(rng, site_id):
    """Rows of meter_readings and of quarter_hours: any mixture of sources, with holes."""

    def kwh():
        return Decimal(rng.randrange(10**9)).scaleb(-6)

    readings, is_tidy = [], site_id % 4 == 0
    for hour in (START, START + HOUR):
        for _ in range(1 if is_tidy else rng.randrange(5)):
            shape, holes = rng.choice(SHAPES), rng.choice((0, 0, 0.3))
            fiscal, guesses = is_tidy or rng.random() < 0.7, rng.choice((0, 0, 0.4, 1))
            readings += [
                (hour + a * MINUTE, hour + b * MINUTE, site_id, fiscal, estimated, kwh())
                for a, b in shape
                for estimated in [rng.random() < guesses and not is_tidy]
                if rng.random() >= holes
            ]
    share = rng.choice((0, 0.8, 1))
    quarters = [q for q in TWO_HOURS.quarters() if rng.random() < share]
    return readings, [(q, site_id, kwh(), rng.choice(("counter", "power"))) for q in quarters]


def as_verified(members, consumption, k, start):
    """An hour's energy at busbars and whether it is final, as an order's verification has them."""
    hour = Period(start, start + HOUR)
    baseline = {quarter: Planned(Decimal(1)) for quarter in hour.quarters()}
    known = {member.site.code: consumption[member.site_id] for member in members}
    case = Case(hour, Decimal(1), baseline, [m.site for m in members], known, k=KFactors(k))
    with localcontext(prec=100):
        periods = figures.of_order(case)
    if any(period.sites_unknown for period in periods):
        return None, False
    energies = [each for p in periods for site in p.sites for each in site.energies]
    return sum(Fraction(p.busbar_low_kwh) for p in periods), all(e.is_real_fiscal for e in energies)


async def test_the_sql_adds_up_losses_as_verification_does(server):
    rng, fleet, readings, measured = random.Random(7), {}, [], []
    for site_id in range(1000, 1800):
        loss_percent = rng.choice((None, None, Decimal(0), Decimal("3.25")))
        site = Site(f"S{site_id}", rng.choice(list(Tariff)), (Decimal(900),), loss_percent)
        unit = f"U{site_id if site_id < 1600 else 2000 + site_id % 100}"  # the last have two sites
        fleet.setdefault(unit, []).append(Member(unit, site_id, site, ALWAYS))
        own_readings, own_quarters = some_energy(rng, site_id)
        readings += own_readings
        measured += own_quarters
    k = {START + n * QUARTER: Decimal(rng.randrange(3 * 10**9)).scaleb(-9) for n in range(1, 7)}

    conn = await asyncpg.connect(server.connection["database_url"])
    try:
        await conn.execute("BEGIN")  # and never committed
        await conn.executemany(
            "INSERT INTO meter_readings VALUES ($2, $3, now(), $1, $1, $4, $5, $6, $7)",
            [(batch, *row) for batch, row in enumerate(readings)],  # no one batch has overlaps
        )
        await conn.executemany("INSERT INTO quarter_hours VALUES ($1, $2, $3, $4)", measured)
        await energy.count_everything(conn)
        await k_factors.add(conn, k, START, estimated=False)
        year = StressYear.of(2031, [TWO_HOURS], TWO_HOURS.end)
        hourly = await stretches.metered(conn, year, range(2), fleet)
        consumption = await energy.consumption(conn, range(1000, 1800), [TWO_HOURS])
    finally:
        await conn.close()

    for figure in hourly:
        each = [
            as_verified(fleet[figure.unit], consumption, k, year.starts[n]) for n in figure.hours
        ]
        kwh = None if any(kwh is None for kwh, _ in each) else sum(kwh for kwh, _ in each)
        assert (figure.kwh, figure.is_final) == (kwh, all(final for _, final in each)), figure
    assert len(hourly) == 2 * len(fleet)
    known = [figure.metered for figure in hourly if figure.kwh is not None]
    assert {each.source for each in known} == {"meter", "interval", "counter", "power"}
    assert 100 < len(known) < len(hourly) - 100
