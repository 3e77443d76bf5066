"""2027 through the public interface, against amounts worked out by hand from the procedure.

Five demand units, three providers, and ten stress hours: 18:00 to 20:00 on five days.

    A  NORTE  2 MW at 20,000    fails three activations, and is disqualified from 16 September
    B  NORTE  2 MW at 24,000    complies in November, by an estimated meter
    C  SUR    1.5 MW at 14,000  passes in June, until a meter file comes after the year's close
    D  SUR    2 MW at 18,000    fails in March, passes to ESTE from 1 July, and consumes too little
    E  NORTE  1 MW at 24,000    cedes the whole year to C
"""

from collections import Counter
from datetime import date
from decimal import Decimal

from tests.support.server import Server
from tests.support.world import World

JANUARY, MARCH, JUNE, SEPTEMBER, NOVEMBER = STRESS_DAYS = [
    date(2027, month, day) for month, day in ((1, 12), (3, 9), (6, 8), (9, 7), (11, 16))
]

# 13.1.1: a month pays MW * price / 12.
PAY = [
    ("NORTE", "A", "3333.33", range(1, 9)),  # 2 * 20,000 / 12
    ("NORTE", "A", "1666.67", [9]),  # for 15 days of 30: 3,333.333... / 2
    ("NORTE", "B", "4000.00", range(1, 13)),  # 2 * 24,000 / 12
    ("SUR", "C", "1750.00", range(1, 13)),  # 1.5 * 14,000 / 12
    ("SUR", "C", "2000.00", range(1, 13)),  # 1 * 24,000 / 12: what is ceded keeps its price
    ("SUR", "D", "3000.00", range(1, 7)),  # 2 * 18,000 / 12
    ("ESTE", "D", "3000.00", range(7, 13)),
]
# Article 27.b: the latest failure costs 1, 3 or 12 twelfths of MW * price * 1.2. A new holder pays.
FAILURES = [
    ("ESTE", "D", "OPINCSCAP2", "-3600.00"),  # 2 * 18,000 * 1.2 / 12
    ("NORTE", "A", "OPINCSCAP4", "-48000.00"),  # 2 * 20,000 * 1.2
]
# 13.2.1: D meters 1,600 kW for 8 hours and 2,000 kW for 2, a mean of 1,680 kW. With 5% of losses
# that is 1,764 kW at busbars, and (1.764 - 2) * 18,000 * 1.2 = -5,097.60.
AVAILABILITY = ("ESTE", "D", "OPINCSCAP1", "-5097.60")
# In June C holds both awards: (1.5 * 14,000 + 1 * 24,000) * 1.2 / 12.
LATE_FAILURE = ("SUR", "C", "OPINCSCAP2", "-4500.00")
INVOICED = {
    "NORTE": Decimal("28333.31"),  # 8 * 3,333.33 + 1,666.67 + 12 * 4,000 - 48,000
    "SUR": Decimal("58500.00"),  # 12 * 1,750 + 12 * 2,000 + 6 * 3,000 - 4,500
    "ESTE": Decimal("9302.40"),  # 6 * 3,000 - 3,600 - 5,097.60
}
# Months of pay, by the year in which they are billed: December's is 2028's.
SELF_BILLED = {"NORTE": (11, 1), "SUR": (11, 1), "ESTE": (5, 1)}


def pay_of(month):
    return sorted((who, unit, "DCSCAP", eur) for who, unit, eur, months in PAY if month in months)


def amounts(lines):
    return sorted((x["provider"], x["unit"], x["concept"], x["amount_eur"]) for x in lines)


def added(lines):
    totals = Counter()
    for *key, eur in amounts(lines):
        totals[*key] += Decimal(eur)
    return totals


class Year(World):
    """A world whose day moves on, with each role doing its own part."""

    def __init__(self, server):
        self.server = server
        self.go_to(date(2026, 11, 1))
        hours = []
        for self.day in STRESS_DAYS:
            hours.append(self.span("18:00", "20:00"))
        self.api.ok("PUT", "/stress-hours/2027", {"periods": hours})
        self.analyst, self.operator = server.as_role("analyst"), server.as_role("operator")
        self.providers = {
            name: server.as_role("provider", provider=self.add_provider(name)) for name in INVOICED
        }

    def code(self, name):
        return name

    def go_to(self, day, clock="12:00"):
        self.day = day
        self.clock(clock)

    def award(self, name, provider, firm_kw, price, loss_percent=0):
        award = {"firm_kw": firm_kw, "price_eur_per_mw_year": str(price)}
        award |= {"start": "2027-01-01T00:00+01:00", "end": "2028-01-01T00:00+01:00"}
        unit = {"provider": provider, "kind": "demand", "awards": [award]}
        self.api.ok("PUT", f"/units/{name}", unit)
        self.api.ok("PUT", f"/sites/{name}1", self.site_body(name, loss_percent=loss_percent))

    def order_at_noon(self, day, programmes_kw, end="19:00"):
        self.go_to(day)
        for name, kw in programmes_kw.items():
            self.programme(name, kw)
        call = self.activate("18:00", end, units=list(programmes_kw), shift_minutes=60)
        return [order["id"] for order in call["orders"]]

    def read_meter(self, name, first_hour_kw, second_hour_kw, **options):
        self.meter(f"{name}1", [first_hour_kw / 4] * 4 + [second_hour_kw / 4] * 4, **options)

    def end_evening(self, **kw):
        """Load the fiscal readings of both stress hours. None leaves a unit's out."""
        self.clock("21:00")
        for name, hours_kw in (
            dict.fromkeys("ABC", (5000, 5000)) | {"D": (1600, 1600)} | kw
        ).items():
            if hours_kw:
                self.read_meter(name, *hours_kw)

    def move(self, path, request, giver, receiver):
        asked = self.providers[giver].ok("POST", path, request)
        self.providers[receiver].ok("POST", f"{path}/{asked['id']}/agree")
        return self.operator.ok("POST", f"{path}/{asked['id']}/approve")["effective_on"]

    def step(self, period, step):
        """Take it at the deadline of the advance, or as soon as claims have closed."""
        due = self.analyst.read(f"/settlements/{period}/standing")["deadlines"]
        now = due["advance_by" if step == "advance" else "claims_until"]
        self.api.ok("POST", "/sandbox/clock", {"now": now})
        statement = self.analyst.ok("POST", f"/settlements/{period}/{step}")
        assert not [warning for warning in statement["warnings"] if "is late" in warning]
        return statement

    def settle(self, *months):
        for month in months:
            for step in ("advance", "close"):
                statement = self.step(f"2027-{month:02}", step)
                assert amounts(statement["lines"]) == pay_of(month), (month, step)
        return statement

    def what_blocks_the_year(self):
        problem = self.analyst.refused(409, "POST", "/settlements/2027/close")
        assert self.analyst.read("/settlements/2027")["status"] == "advance"
        assert self.api.items("/invoices", period="2027") == []
        return {blocker["code"]: blocker["subjects"] for blocker in problem["blockers"]}


def test_a_year_comes_to_what_was_worked_out_by_hand(tmp_path):
    with Server(tmp_path / "data") as server:
        year = Year(server)
        year.award("A", "NORTE", 2000, 20_000)
        year.award("B", "NORTE", 2000, 24_000)
        year.award("C", "SUR", 1500, 14_000)
        year.award("D", "SUR", 2000, 18_000, loss_percent=5)
        year.award("E", "NORTE", 1000, 24_000)
        cession = {"unit": "E", "parts": [{"unit": "C", "firm_kw": 1000}]}
        assert year.move("/cessions", cession, "NORTE", "SUR") == "2027-01-01"
        failed_by_a, passed_by_c = play_to_september(year)
        close_the_year(year, failed_by_a)
        reverse_a_verdict(year, passed_by_c)
        check_the_books(year.analyst)
        read_what_was_billed(year)
        assert "Traceback" not in server.log.read_text()


def play_to_september(year):
    # A does not reduce in either shift of one activation.
    two_shifts = year.order_at_noon(JANUARY, {"A": 5000}, end="20:00")
    assert len(two_shifts) == 2
    year.end_evening()
    for order in two_shifts:
        year.verification(order, verdict="failed", final=True)
    (accrued,) = year.settle(1)["accrued"]
    assert (accrued["amount_eur"], accrued["orders"]) == ("-4000.00", two_shifts)

    # Nor do A and D in March, when D is sold.
    second, of_d = year.order_at_noon(MARCH, {"A": 5000, "D": 1680})
    year.end_evening()
    for order in (second, of_d):
        year.verification(order, verdict="failed", final=True)
    transfer = {"unit": "D", "to_provider": "ESTE", "effective_on": "2027-07-01"}
    assert year.move("/transfers", transfer, "SUR", "ESTE") == "2027-07-01"
    year.settle(2, 3, 4)

    # C is ordered for both its awards, and its meter says that it complied.
    (of_c,) = year.order_at_noon(JUNE, {"C": 5000})
    year.end_evening(C=(2500, 5000))
    assert year.verification(of_c, verdict="passed", final=True)["volume_kwh"] == 2500
    year.settle(5, 6, 7)

    # Three failed orders were only two failures. The third raises a case, which a person confirms.
    assert year.operator.items("/offences") == []
    (third,) = year.order_at_noon(SEPTEMBER, {"A": 5000})
    year.end_evening()
    (case,) = year.until(lambda: year.operator.items("/offences"))
    assert (case["unit"], case["cause"], case["status"]) == ("A", "third_failure", "open")
    assert case["orders"] == [*two_shifts, second, third]
    year.go_to(date(2027, 9, 16), "00:00")
    assert year.api.read("/units/A")["eligible"]
    left = year.operator.ok("POST", f"/offences/{case['id']}/confirm", {"reason": "Heard"})["exit"]
    assert left["kind"] == "disqualification"
    assert not year.api.read("/units/A")["eligible"]
    year.settle(8, 9)
    return case["orders"], of_c


def close_the_year(year, failed_by_a):
    # B complies, but its meter is only estimated.
    (of_b,) = year.order_at_noon(NOVEMBER, {"B": 5000})
    year.end_evening(A=None, B=None, D=(2000, 2000))
    year.read_meter("B", 3000, 5000, quality="estimated")
    year.verification(of_b, verdict="passed", final=False)
    year.settle(10, 11)

    year.step("2027", "advance")
    december = year.step("2027-12", "advance")
    year.api.ok("POST", "/sandbox/clock", {"now": december["deadlines"]["claims_until"]})
    of_november = {"verdicts_not_final": [str(of_b)], "availability_not_final": ["B", "D"]}
    assert year.what_blocks_the_year() == {"months_not_closed": ["2027-12"]} | of_november
    december = year.step("2027-12", "close")
    assert (amounts(december["lines"]), amounts(december["accrued"])) == (pay_of(12), FAILURES)
    assert year.what_blocks_the_year() == of_november

    year.read_meter("B", 3000, 5000)
    year.verification(of_b, verdict="passed", final=True)
    assert year.what_blocks_the_year() == {"availability_not_final": ["D"]}  # whose losses need K
    for year.day in STRESS_DAYS:
        year.real_k()
    closed = year.step("2027", "close")
    assert amounts(closed["lines"]) == [AVAILABILITY, *FAILURES]
    assert [line["orders"] for line in closed["lines"] if line["unit"] == "A"] == [failed_by_a]


def reverse_a_verdict(year, order):
    """C had drawn 4,000 kW under a ceiling of 2,500: 60% of its order was not delivered."""
    closed = year.analyst.read("/settlements/2027")
    year.go_to(date(2028, 3, 1))
    year.day = JUNE
    year.read_meter("C", 4000, 5000)
    year.verification(order, verdict="failed", final=True, shortfall_percent=60)
    lines = year.analyst.ok("POST", "/settlements/2027/resettlements", {"reason": "Meter"})["lines"]
    assert amounts(lines) == [LATE_FAILURE]
    assert (lines[0]["orders"], lines[0]["inputs"]["billed_eur"]) == ([order], "0.00")
    assert year.analyst.read("/settlements/2027") == closed


def check_the_books(analyst):
    invoices = analyst.items("/invoices")
    assert sorted(invoice["number"] for invoice in invoices) == sorted(
        [f"RLV-2028-{n:06}" for n in (1, 2, 3)]  # the year's two, and SUR's first for the year
        + [
            f"RLV-A-{analyst.read(f'/providers/{provider}')['tax_id']}-{year}-{n:06}"
            for provider, counts in SELF_BILLED.items()
            for year, count in zip((2027, 2028), counts, strict=True)
            for n in range(1, count + 1)
        ]
    )
    assert {
        provider: sum(Decimal(i["total_eur"]) for i in invoices if i["provider"] == provider)
        for provider in INVOICED
    } == INVOICED

    periods = analyst.items("/settlements", year=2027)
    assert [period["status"] for period in periods] == ["closed"] * 13
    for period in (period["period"] for period in periods):
        path = f"/settlements/{period}"
        billed = [analyst.read(path), *analyst.items(f"{path}/resettlements")]
        fresh = analyst.read(path, version=0)
        assert added(x for each in billed for x in each["lines"]) == added(fresh["lines"]), period
        invoiced = sum(Decimal(i["total_eur"]) for i in invoices if i["period"] == period)
        assert invoiced == Decimal(fresh["total_eur"]), period


def read_what_was_billed(year):
    """The order behind an invoice stays open to the new holder, even once it has passed."""
    (of_d,) = year.operator.items("/orders", unit="D")
    path = f"/orders/{of_d['id']}"
    year.operator.ok("POST", f"{path}/decision", {"verdict": "passed", "reason": "Wrong meter"})
    assert year.providers["ESTE"].read(path)["verification"]["verdict"] == "passed"
    year.providers["NORTE"].refused(404, "GET", path)
