"""After any corrections and resettlements, each provider's documents add up to today's calculation.

Today's calculation is also worked out here, from what the corrections have made true.
"""

import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.billing import MONTHS, Billing
from tests.support.files.formulas import reproduced
from tests.support.server import Server, eventually

UNITS, EVENINGS = "AB", (1, 2, 3)
PERIODS = [*MONTHS[:4], "2027"]
TWELFTHS = (0, 1, 3, 12)


def cents(euros):
    return Decimal(int(euros * 100 + Fraction(1, 2))) / 100


class Books(Billing):
    """Awards run from January to April. At first every order has failed."""

    def __init__(self, server, seed):
        super().__init__(server, EVENINGS)
        self.random = random.Random(seed)
        self.providers = [self.provider, self.add_provider("Q")]
        self.terms = dict.fromkeys(UNITS, (2000, "20000"))
        self.holders = dict.fromkeys(UNITS, self.provider)
        for name in UNITS:
            self.enrol(name)
        self.orders = {
            (name, month): order
            for month in EVENINGS
            for name, order in zip(UNITS, self.evening(month, *UNITS), strict=True)
        }
        self.drawn_kw = dict.fromkeys(self.orders, 8000)
        self.go("2028-01-10")
        self.close(*PERIODS)

    def awards(self, firm_kw, price="20000"):
        return [super().awards(firm_kw, price)[0] | {"end": "2027-05-01T00:00+02:00"}]

    def correct_a_reading(self):
        """Under 6,100 kW passes, and a low one costs availability."""
        name, month = key = self.random.choice(list(self.orders))
        self.drawn_kw[key] = kw = self.random.choice([self.random.randrange(1, 3000), 8000])
        self.read_meter(name, month, kw, again=True)
        self.verification(self.orders[key], verdict="failed" if kw > 6100 else "passed", final=True)

    def meter(self, site, kwh, again=False):
        content = self.meter_file(kwh)
        self.api.ok(
            "POST", f"/sites/{site}/meter-readings", content=content, params={"again": again}
        )

    def correct_a_unit(self):
        name = self.random.choice(UNITS)
        price = str(Decimal(self.random.randrange(10**5, 10**7)) / 100)
        self.terms[name] = self.random.randrange(1000, 7000), price
        self.holders[name] = self.random.choice(self.providers)
        unit = {"provider": self.holders[name], "awards": self.awards(*self.terms[name])}
        self.api.ok(
            "PUT", f"/units/{self.code(name)}", unit | {"valid_from": "2027-01-01T00:00+01:00"}
        )

    def resettle(self, *periods):
        self.settle()
        for period in periods or [self.random.choice(PERIODS)]:
            reply = self.analyst.post(f"/settlements/{period}/resettlements")
            assert reply.is_success or reply.json()["code"] in (
                "nothing_to_resettle",
                *(() if periods else ("months_not_resettled",)),
            )

    def pay_some(self):
        self.pay(self.random.choice(PERIODS))

    def expected_eur(self):
        totals = Counter()
        for name, (firm_kw, price) in self.terms.items():
            drawn = [self.drawn_kw[name, month] for month in EVENINGS]
            a_year = Fraction(firm_kw, 1000) * Fraction(price)
            short_mw = max(0, firm_kw - Fraction(sum(drawn), 3)) / Fraction(1000)
            twelfths = TWELFTHS[sum(kw > 6100 for kw in drawn)]
            totals[self.holders[name]] += (
                4 * cents(a_year / 12)
                - cents(a_year * twelfths / 10)
                - cents(short_mw * Fraction(price) * Fraction(6, 5))
            )
        return totals


def by_provider(rows, field):
    totals = Counter()
    for row in rows:
        totals[row["provider"]] += Decimal(row[field])
    return totals


@pytest.mark.parametrize(("seed", "monthly"), [(1, "false"), (2, "true")])
def test_documents_add_up_to_todays_calculation(tmp_path, property_runs, seed, monthly):
    with Server(tmp_path / "data", env={"RELEVO_BILL_PENALTIES_MONTHLY": monthly}) as server:
        books = Books(server, seed)
        api = books.analyst
        steps = [books.correct_a_reading] * 2 + [
            books.correct_a_unit,
            books.resettle,
            books.pay_some,
        ]
        for _ in range(property_runs // 2):
            for step in books.random.choices(steps, k=5):
                step()
            books.resettle(*PERIODS)
            invoices = api.items("/invoices")
            today = [x for p in PERIODS for x in api.read(f"/settlements/{p}", version=0)["lines"]]
            net = [x for p in PERIODS for x in api.read(f"/settlements/{p}/net")["lines"]]
            assert (
                by_provider(invoices, "total_eur")
                == by_provider(today, "amount_eur")
                == by_provider(net, "amount_eur")
                == books.expected_eur()
            )
            assert all(reproduced(line) == Decimal(line["amount_eur"]) for line in today + net)

        series = Counter()
        for invoice in invoices:
            lines = api.read(f"/invoices/{invoice['number']}")["lines"]
            assert sum(map(reproduced, lines)) == Decimal(invoice["total_eur"])
            series[invoice["series"]] += 1
            assert invoice["number"] == f"{invoice['series']}-{series[invoice['series']]:06}"
        assert sum(bool(invoice["corrects"]) for invoice in invoices) > 20

        # What is left to pay, on the invoices of one sign, is all that was billed less all paid.
        for provider in books.providers:
            paid = api.items("/events", type="invoice.paid", provider=provider)
            signs = {x["number"]: Decimal(1).copy_sign(Decimal(x["total_eur"])) for x in invoices}
            left = books.expected_eur()[provider] - sum(
                signs[each["data"]["number"]] * Decimal(each["data"]["amount_eur"]) for each in paid
            )
            payments = api.items("/payments", provider=provider)
            assert Decimal(books.account(provider)["net_position_eur"]) == left
            assert sum(Decimal(each["outstanding_eur"]) for each in payments) == abs(left)
        eventually(lambda: not books.to_resettle())
        assert "Traceback" not in server.log.read_text()
