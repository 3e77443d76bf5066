"""A delivery period from November to March, settled through the public interface.

5 MW blocks are at 120,000 EUR/MW and 90 MW ones at 200,000, so that 10 MW earn 100,000 a month and
90 MW earn 1,500,000. Pmax is 2,000 kW. An hour's interruption pays 0.8 x 100 EUR/MWh.

- A, of P, has 10 MW. It passes an order in November, and fails in December and in February.
- B, of Q, has both products. Its 90 MW are not available in December.
- C, of Q, has 10 MW, and consumes too little in period 6.
- D, of R, has 90 MW, and never has them available.
- From January, P also earns 3,333.33 a month for capacity.
"""

from datetime import UTC, date, datetime, timedelta

import pytest

from tests.settlement.test_claims_and_pages import MINUS, NASTY, columns, workbook
from tests.settlement.test_statements import for_the_year
from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.world import MADRID, World, instant

DELIVERY = {"start": "2026-11-01T00:00+01:00", "end": "2027-04-01T00:00+02:00"}
SMALL = {"product": "5MW", "count": 2, "price_eur_per_mw_year": "120000"}
LARGE = {"product": "90MW", "count": 1, "price_eur_per_mw_year": "200000"}
CONTRACTS = {  # provider, blocks, zone, kW by day, kW until 08:00
    "A": ("P", [SMALL], "Norte", 14_000, 18_000),
    "B": ("Q", [SMALL, LARGE], "Norte", 110_000, 140_000),
    "C": ("Q", [SMALL], NASTY, 15_000, 11_000),
    "D": ("R", [LARGE], None, 50_000, 50_000),
}
HOUR = timedelta(hours=1)


class Story:
    def __init__(self, server):
        self.world = world = World(server, date(2026, 10, 12))
        self.api, self.analyst = server.admin, server.as_role("analyst")
        self.code, self.metered_to = world.code, instant(DELIVERY["start"]).astimezone(UTC)
        self.recorded = set()
        for name in "QR":
            world.add_provider(name)
        for name, (provider, blocks, zone, day_kw, _) in CONTRACTS.items():
            unit = {"provider": self.code(provider), "valid_to": None}
            terms = DELIVERY | {"blocks": blocks, "zone": zone}
            world.contract(name, unit=unit, site={"loss_percent": 0}, **terms)
            programme = {"periods": [DELIVERY | {"kw": day_kw}]}
            self.api.ok("POST", f"/units/{self.code(name)}/programmes", programme)
        world.plant("K", programme_kw=None, unit=for_the_year())
        self.api.ok("POST", "/excusals", DELIVERY | {"reason": "No telemetry in this story"})
        self.provider = server.as_role("provider", provider=self.code("Q"))
        self.desk = Reader.of(server, "analyst")
        self.own = Reader.of(server, "provider", self.code("Q"), "es")

    def go_to(self, day, clock="16:00", metered=True):
        """With fiscal readings up to that day, of every hour that has no five-minute records."""
        self.world.day = date.fromisoformat(day)
        self.world.clock(clock)
        until = min(instant(self.world.at("00:00")), instant(DELIVERY["end"]))
        hours = [self.metered_to + n * HOUR for n in range((until - self.metered_to) // HOUR)]
        if not (metered and hours):
            return
        for name in CONTRACTS:
            rows = [
                f"{at.isoformat()},{(at + HOUR).isoformat()},{drawn_kw(name, at)},real"
                for at in hours
                if (name, at) not in self.recorded
            ]
            content = "\n".join(["start,end,kwh,quality", *rows])
            self.api.ok("POST", f"/sites/{self.code(name)}1/meter-readings", content=content)
        self.metered_to = hours[-1] + HOUR

    def interrupt(self, day, name):
        self.go_to(day)
        return self.world.interrupt(units=[name])["orders"][0]["id"]

    def record(self, name, order, kw, verdict):
        self.world.clock("19:00")
        first, step = instant(self.world.at("18:00")), timedelta(minutes=5)
        times = [(first + n * step).isoformat() for n in range(13)]
        rows = [f"{times[n]},{times[n + 1]},{value}" for n, value in enumerate(kw)]
        content = "\n".join(["start,end,kw", *rows])
        self.api.ok("POST", f"/sites/{self.code(name)}1/meter-readings", content=content)
        self.recorded.add((name, first))
        self.world.verification(order, verdict=verdict, final=True)

    def refusal_to_order(self, name):
        body = {"service": "interruptibility", "option": "B", "units": [self.code(name)]}
        body |= self.world.span("22:00", "23:00") | {"dry_run": True}
        return self.api.post("/activations", json=body).json().get("detail", "")

    def advance(self, month, day):
        """Leaves the clock where claims end."""
        self.go_to(day)
        advance = self.analyst.ok("POST", f"/settlements/{month}/advance", {})
        self.go_to(str(instant(advance["deadlines"]["claims_until"]).date()))
        return advance

    def close(self, month):
        return self.amounts(self.analyst.ok("POST", f"/settlements/{month}/close", {}))

    def amounts(self, statement):
        by_unit = {}
        for line in statement["lines"]:
            name = line["unit"].rpartition("-")[2]
            by_unit.setdefault(name, []).append(f"{line['concept']} {line['amount_eur']}")
        return by_unit

    def guarantee(self, name):
        return self.api.read(f"/providers/{self.code(name)}/payment-guarantee")

    def required(self):
        return [self.guarantee(name)["required_eur"] for name in "PQR"]


def drawn_kw(name, at):
    *_, day_kw, night_kw = CONTRACTS[name]
    local = at.astimezone(MADRID)
    if local.hour < 8:
        return night_kw
    # 5 x 16 of December's 744 hours are 10.8%, and 9% is allowed.
    return 80_000 if (name, local.month) == ("B", 12) and 14 <= local.day <= 18 else day_kw


def priced(day, price):
    start = datetime.fromisoformat(f"{day}T18:00+01:00")
    return f"start,end,eur_per_mwh\n{start.isoformat()},{(start + HOUR).isoformat()},{price}\n"


@pytest.mark.soak
def test_a_delivery_period(tmp_path):
    with Server(tmp_path / "data") as server:
        story = Story(server)
        orders = orders_in_november_and_a_first_failure(story)
        november_waits_for_its_prices(story, orders)
        december_is_forfeited_and_penalised(story)
        a_corrected_price_is_resettled(story)
        a_second_failure_excludes(story)
        information_is_withheld_and_then_given(story)
        the_last_month_bills_the_periods_requirements(story)
        the_ministry_is_told(story, orders)
        assert "Traceback" not in server.log.read_text()


def orders_in_november_and_a_first_failure(story):
    orders = [story.interrupt("2026-11-10", name) for name in "AB"]
    for name, order in zip("AB", orders, strict=True):
        story.record(name, order, [2000] * 12, "passed")

    path = "/contracts/{}/guarantee-opt-out"
    story.provider.refused(404, "POST", path.format(story.code("A")))
    story.provider.ok("POST", path.format(story.code("B")))
    assert "Solo este periodo de entrega" in story.own.text("/prices")

    story.go_to("2026-12-01", metered=False)
    unmetered = story.analyst.ok("POST", "/settlements/2026-11/advance", {"dry_run": True})
    assert any(f"{story.code('B')} availability" in each for each in unmetered["warnings"])
    assert f"{story.code('B')} · availability" in story.desk.text("/settlements/2026-11")

    orders.append(story.interrupt("2026-12-10", "A"))
    story.record("A", orders[-1], [5000] * 3 + [2000] * 9, "failed")
    # D has missed 9 of December's 31 days, which already decides its second month.
    assert columns(story.api.items("/exclusions"), "ground", "bars_orders") == [
        ("large_availability", False)
    ]
    return orders


def november_waits_for_its_prices(story, orders):
    analyst, close = story.analyst, "/settlements/2026-11/close"
    assert "A" in story.amounts(story.advance("2026-11", "2026-12-11"))
    blockers = analyst.refused(409, "POST", close, {})["blockers"]
    assert columns(blockers, "code") == [("option_factors_missing",), ("prices_missing",)]
    assert 'name="accept_missing_data"' in story.desk.html("/settlements/2026-11")
    assert "Tertiary reference price, Tue 10 Nov 2026 18:00" in story.desk.text(
        "/settlements/2026-11"
    )
    waived = {"accept_missing_data": True, "dry_run": True}
    assert analyst.refused(422, "POST", close, waived)["code"] == "reason_missing"
    without = analyst.ok("POST", close, waived | {"reason": "Not yet published"})
    assert story.amounts(without)["A"] == ["DCF 100000.00"]

    story.provider.refused(403, "POST", "/option-factors", DELIVERY | {"k": {"B": "9"}})
    story.provider.refused(403, "POST", "/prices/reference", content=priced("2026-11-10", 999))
    analyst.refused(422, "POST", "/prices/reference", content=priced("2026-11-10", "dear"))
    analyst.ok("POST", "/option-factors", DELIVERY | {"k": {"A": "0.9", "B": "0.8"}})
    for added in (1, 0):
        loaded = analyst.ok("POST", "/prices/reference", content=priced("2026-11-10", 100))
        assert loaded["added"] == added
    assert "Tue 10 Nov 2026 18:00 100 —" in story.desk.text("/prices", day="2026-11-10")

    assert story.close("2026-11") == {
        "A": ["DCF 100000.00", "DCV 800.00"],
        "B": ["DCF 100000.00", "DCF 1500000.00", "DCV 800.00", "DCV 7200.00"],
        "C": ["DCF 100000.00"],
        "D": ["DCF 0.00"],
    }
    billed = story.api.refused(409, "DELETE", f"/contracts/{story.code('C')}")
    assert "billed" in billed["detail"]
    own = story.provider.read("/settlements/2026-11")
    assert (list(story.amounts(own)), own["total_eur"]) == (["B", "C"], "1708000.00")
    assert own["lines"][2]["orders"] == [orders[1]]
    assert "90 MW \xd7 1 h \xd7 80 €/MWh" in story.own.text("/settlements/2026-11")
    assert story.required() == ["0.00"] * 3


def december_is_forfeited_and_penalised(story):
    story.go_to("2027-01-04")
    late = story.provider.refused(409, "POST", f"/contracts/{story.code('C')}/guarantee-opt-out")
    assert late["code"] == "opt_out_too_late"
    story.advance("2026-12", "2027-01-05")
    assert "excluded for a second month without its power" in story.refusal_to_order("D")
    assert story.close("2026-12") == {
        # 3.125% x (1 + 3,000/12,000)^2 x (1 + 3/12)^3 x 5 x 100,000
        "A": ["DCF 100000.00", "DCV 0.00", "OPIEO1 -47683.72"],
        "B": ["DCF 100000.00", "DCF 0.00"],
        "C": ["DCF 100000.00"],
        "D": ["DCF 0.00"],
    }
    text = story.desk.text("/settlements/2026-12")
    assert f"{MINUS}9.536743 % \xd7 500,000.00 €" in text
    assert "Pd 5,000 kW · Pmax 2,000 kW · Pa 14,000 kW" in text
    assert "Lost: availability" in text
    assert story.required() == ["240960.00", "0.00", "0.00"]  # 1.2 x 200,800
    assert story.guarantee("P")["least_validity"] == "2027-04-30"


def a_corrected_price_is_resettled(story):
    hour = {"start": "2026-11-10T18:00+01:00", "end": "2026-11-10T19:00+01:00"}
    story.analyst.ok("POST", "/prices/reference", {"periods": [hour | {"eur_per_mwh": "50"}]})
    story.world.until(lambda: story.required()[0] == "240480.00")  # it falls to 1.2 x 200,400
    body = {"periods": [hour | {"eur_per_mwh": "110"}]}
    assert story.analyst.ok("POST", "/prices/reference", body)["corrected"] == 1
    order = story.interrupt("2027-02-02", "A")
    story.record("A", order, [2000] * 11 + [2001], "failed")

    event = {"start": "2027-01-20T13:00+01:00", "frequency_hz": 48.9}
    story.api.ok("POST", "/relay-events", event | {"contracts": [story.code("C")]})
    warnings = story.advance("2027-01", "2027-02-03")["warnings"]
    assert any(f"{story.code('C')} in event 1" in each for each in warnings)
    assert any("changed in closed months: 2026-11." in each for each in warnings)
    body = {"reason": "A corrected price"}
    resettled = story.analyst.ok("POST", "/settlements/2026-11/resettlements", body)
    assert story.amounts(resettled) == {"A": ["DCV 80.00"], "B": ["DCV 800.00"]}  # 8 more a MWh
    assert "880.00 € due" in story.desk.text("/settlements/2026-11", version=resettled["version"])

    assert story.close("2027-01")["K"] == ["DCSCAP 3333.33"]
    (invoice,) = story.api.items("/invoices", period="2027-01", provider=story.code("P"))
    assert invoice["total_eur"] == "103333.33"
    heading = "Capacity service · Interruptibility service · January 2027"
    assert heading in story.desk.text(f"/invoices/{invoice['number']}")
    payment = story.api.read(f"/payments/{invoice['number']}")
    assert payment["status"] == "blocked"  # December's guarantee was never deposited
    # 1.2 x 300,880, in place of last year's; and all that C has been paid.
    assert story.required() == ["361056.00", "300000.00", "0.00"]
    assert "OPCP6" in story.own.text(f"/guarantees/providers/{story.code('Q')}")


def a_second_failure_excludes(story):
    assert "excluded for failing a second order, in 2027-02" in story.refusal_to_order("A")
    story.advance("2027-02", "2027-03-01")
    # 500,000 - 47,683.72 + 880, with February and March credited at once.
    expected = ["DCF 0.00", "DCF 200000.00", "DCV 0.00", "OPIEO2 -453196.28"]
    assert story.close("2027-02")["A"] == expected
    assert f"DCF 500,000.00 € {MINUS} OPIEO1 47,683.72 €" in story.desk.text("/settlements/2027-02")
    assert story.required() == ["0.00", "400000.00", "0.00"]


def information_is_withheld_and_then_given(story):
    path, why = f"/contracts/{story.code('B')}/information-breach", {"reason": NASTY}
    story.provider.refused(403, "POST", path, why)
    story.analyst.refused(422, "POST", path, why | {"at": DELIVERY["end"]})
    story.analyst.ok("POST", path, why)
    story.analyst.refused(409, "POST", path, why)
    assert "failing to give information" in story.refusal_to_order("B")
    # 4 x 100,000 + 3 x 1,500,000 + 8,800
    assert story.amounts(story.api.read("/settlements/2027-03"))["B"][-1] == "OPINF -4908800.00"
    for page in ("/prices", "/settlements/2027-03"):
        assert "&lt;script&gt;" in story.own.html(page)
        assert story.code("A") not in story.own.html(page)
    story.analyst.ok("POST", f"{path}/withdraw", why)
    story.analyst.refused(409, "POST", f"{path}/withdraw", why)
    assert story.refusal_to_order("B") == ""


def the_last_month_bills_the_periods_requirements(story):
    story.advance("2027-03", "2027-04-01")
    assert story.close("2027-03") == {
        "A": ["DCF 0.00"],
        "B": ["DCF 100000.00", "DCF 1500000.00"],
        "C": ["DCF 100000.00", "OPCP6 -500000.00"],
        "D": ["DCF 0.00"],
        "K": ["DCSCAP 3333.33"],
    }
    assert story.required() == ["0.00"] * 3
    assert columns(story.provider.items("/exclusions"), "month", "ground", "final") == [
        ("2027-03", "small_period_6", True)
    ]


def the_ministry_is_told(story, orders):
    name, path = "interruptibility-report", "/exports/interruptibility-report.xlsx"
    story.provider.refused(403, "GET", f"{path}?period=2026-11")
    for until in ("2026-10", "2027-11"):
        story.analyst.refused(422, "GET", f"{path}?period=2026-11&until={until}")
    assert f"{path}?period=2026-11&amp;until=2027-03" in story.desk.html("/prices")

    book = workbook(story.analyst, name, period="2026-11", until="2027-03")
    # Only B keeps anything: 5 x 100,000 + 4 x 1,500,000 + 8,800.
    assert columns(book["Proveedores"], "Ejecuciones", "Incumplidas", "Total") == [
        (3, 2, 0),
        (1, 0, 6_508_800),
        (0, 0, 0),
    ]
    assert columns(book["Zonas"], "Zona", "Potencia adjudicada (kW)", "Obligaciones de pago") == [
        (None, 90_000, 0),
        (NASTY, 10_000, -500_000),
        ("Norte", 110_000, -500_880),
    ]
    assert columns(book["Ejecuciones"], "Orden", "Resultado", "Retribución variable")[:3] == [
        (orders[0], "Cumplida", 880),
        (orders[1], "Cumplida", 8800),
        (orders[2], "Incumplida", 0),
    ]
    assert columns(book["Exclusiones"], "Mes") == [("2027-02",), ("2027-03",), ("2026-12",)]

    book = workbook(story.analyst, name, period="2026-12")
    assert columns(book["Resumen"], "Retribución fija", "Total") == [(300_000, 252_316.28)]
    assert columns(book["Incumplimientos"], "Orden") == [(orders[2],)]
    missed = [row for row in book["Requisitos"] if row["Resultado"] == "Incumplido"]
    assert (story.code("B"), "Disponibilidad del recurso") in columns(
        missed, "Contrato", "Requisito"
    )
    capacity = workbook(story.analyst, "ministry-report", period="2027-02")
    assert columns(capacity["Resumen"], "Total") == [(3333.33,)]
