"""A buyer sees the penalties that it takes on, and their orders, and nothing else of the seller's.

Each test takes the next year of one sandbox. A has 2 MW at 20,000 EUR/MW-year, and fails once.
"""

import pytest

from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.standing import Year, sandbox_of_years

WHY = {"reason": "Strike at the plant"}
SELLER = {"name": "Seller", "tax_id": "B12345674", "contacts": [{"name": "Ana", "phone": "600111"}]}
SECRETS = ("B12345674", "600111", "Strike", "night-desk")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with sandbox_of_years(tmp_path_factory.mktemp("penalties")) as server:
        yield server


class Sale(Year):
    """A fails at 15:00 and passes at 16:00. B, of the same seller, fails and is not for sale."""

    def __init__(self, server, quality="real"):
        super().__init__(server)
        self.api.ok("PUT", f"/providers/{self.provider}", SELLER)
        award = self.unit_body()["awards"][0] | {"price_eur_per_mw_year": "20000"}
        self.site, other = self.plant("A", unit={"awards": [award]}), self.plant("B")
        self.failed, self.others = (self.order(name, "15:00", "16:00") for name in "AB")
        self.passed = self.order("A", "16:00", "17:00")
        token = {"name": f"night-desk-{self.year}", "role": "provider", "provider": self.provider}
        desk = server.client(self.api.ok("POST", "/tokens", token)["token"])
        desk.ok("POST", f"/orders/{self.failed}/ack", {"version": 1})
        desk.ok("POST", f"/orders/{self.failed}/decline", WHY)
        self.clock("17:00")
        self.meter(self.site, [1250] * 4 + [250] * 4, start="15:00", quality=quality)
        self.meter(other, [1250] * 4, start="15:00")
        for order_id in (self.failed, self.others):
            self.verification(order_id, verdict="failed")
        self.buyer_code, self.buyer = self.other("Q")

    def offer(self, to=None, **more):
        body = {"unit": self.code("A"), "to_provider": to or self.buyer_code} | more
        return f"/transfers/{self.own.ok('POST', '/transfers', body)['id']}"

    def statuses(self, api, order_id=None):
        order_id = order_id or self.failed
        paths = (f"/orders/{order_id}", f"/orders/{order_id}/verifications")
        export = f"/exports/order-figures.csv?order_id={order_id}"
        return {api.get(path).status_code for path in (*paths, export)}


def amounts(lines):
    return [(line["amount_eur"], line["orders"]) for line in lines]


def test_a_buyer_reads_the_penalty_and_its_order_and_nothing_else(server):
    sale = Sale(server)
    buyer, order = sale.buyer, f"/orders/{sale.failed}"
    assert sale.statuses(buyer) == {404}
    path = sale.offer()
    due = buyer.read(path)["penalties"]
    # A twelfth of 40,000, times 1.2. The two hours' mean is 3,000 kW, which is not short.
    assert (amounts(due["accrued"]), due["provisional"]) == ([("-4000.00", [sale.failed])], [])
    assert (due["year"], due["availability_eur"], due["known_hours"]) == (sale.year, "0.00", 2)
    assert buyer.items("/transfers")[0]["penalties"] == due
    reader = Reader.of(server, "provider", sale.buyer_code)
    assert "4,000.00" in reader.text("/standing")

    assert sale.statuses(buyer) == {200}
    seen = buyer.get(order).text + buyer.get(f"{order}/verifications").text
    seen += reader.html(order) + reader.html(f"{order}/report")
    assert [secret for secret in (*SECRETS, "/ack", "/decline") if secret in seen] == []
    own_page = Reader.of(server, "provider", sale.provider)
    whole = own_page.html(order) + own_page.html(f"{order}/report")
    assert all(secret in whole for secret in SECRETS)
    assert sale.statuses(buyer, sale.passed) == sale.statuses(buyer, sale.others) == {404}
    assert reader.get(f"/orders/{sale.passed}/report").status_code == 404
    activation = f"/activations/{buyer.read(order)['activation_id']}"
    for hidden in (f"{order}/deliveries", f"/providers/{sale.provider}", f"/sites/{sale.site}"):
        buyer.refused(404, "GET", hidden)
    buyer.refused(404, "GET", activation)
    buyer.refused(404, "POST", f"{order}/ack", {"version": 1})
    buyer.refused(404, "POST", f"{order}/decline", WHY)
    assert (buyer.items("/orders"), sale.statuses(sale.other("S")[1])) == ([], {404})
    site = sale.plant("C", unit={"provider": sale.buyer_code})
    server.client(sale.credentials(site)["token"]).refused(404, "GET", order)


def test_the_orders_close_again_when_a_request_ends_unapproved(server):
    sale = Sale(server)
    for api, step in ((sale.buyer, "decline"), (sale.own, "withdraw"), (sale.operator, "reject")):
        path = sale.offer()
        assert sale.statuses(sale.buyer) == {200}
        api.ok("POST", f"{path}/{step}", WHY)
        assert (sale.statuses(sale.buyer), sale.buyer.read(path)["penalties"]) == ({404}, None)
    sale.offer()
    sale.go("04-01T00:00")
    assert sale.statuses(sale.buyer) == {404}


def test_a_new_holder_keeps_reading_and_neither_seller_nor_rival_reads_its_orders(server):
    sale = Sale(server)
    rival_code, rival = sale.other("R")
    outbid = sale.offer(rival_code, effective_on=f"{sale.year}-09-01")
    sale.transfer("A", sale.buyer_code)
    assert (sale.statuses(rival), rival.read(outbid)["penalties"]) == ({404}, None)
    evening = {"start": sale.moment("04-10T18:00"), "end": sale.moment("04-10T19:00")}
    calendar = {"periods": [sale.span("15:00", "24:00"), evening]}
    sale.api.ok("PUT", f"/stress-hours/{sale.year}", calendar)
    sale.go("04-10T12:00")
    unit, programme = sale.code("A"), {"periods": [evening | {"kw": 5000}]}
    sale.buyer.ok("POST", f"/units/{unit}/programmes", programme)
    (later,) = sale.api.ok("POST", "/activations", evening | {"units": [unit]})["orders"]
    sale.go("04-10T19:00")
    sale.operator.ok("POST", f"/orders/{later['id']}/decision", WHY | {"verdict": "failed"})

    assert (sale.statuses(sale.buyer), sale.statuses(sale.buyer, sale.passed)) == ({200}, {404})
    assert sale.statuses(sale.own, later["id"]) == sale.statuses(rival, later["id"]) == {404}


def test_a_provisional_failure_is_shown_and_next_years_buyer_takes_none(server):
    sale = Sale(server, quality="estimated")
    due = sale.buyer.read(sale.offer())["penalties"]
    assert (due["accrued"], amounts(due["provisional"])) == ([], [("-4000.00", [sale.failed])])

    award = sale.unit_body(years=2)["awards"][0] | {"start": f"{sale.year + 1}-01-01T00:00+01:00"}
    unit = f"/units/{sale.code('A')}"
    sale.api.ok("PUT", unit, {"awards": [award], "valid_from": award["start"]})
    late_code, late = sale.other("L")
    due = late.read(sale.offer(late_code, effective_on=f"{sale.year + 1}-01-01"))["penalties"]
    assert (due["provisional"], due["availability_eur"], sale.statuses(late)) == ([], None, {404})
    page = Reader.of(server, "provider", late_code).text("/standing")
    assert "Availability penalty: unknown" in page


def test_the_availability_penalty_so_far_is_shown(server):
    world = Year(server)
    world.plant("T", programme_kw=None, unit={"kind": "thermal"}, contracted_kw=2000)
    unit = world.code("T")
    world.own.ok("POST", f"/units/{unit}/unavailabilities", WHY | world.span("15:00", "18:00"))
    world.clock("24:00")
    asked = world.own.ok("POST", "/transfers", {"unit": unit, "to_provider": world.other("Q")[0]})
    # Out for 3 of the year's 9 hours: 2 MW / 3 x 24,000 x 1.2.
    assert asked["penalties"]["availability_eur"] == "-19200.00"


def test_a_failure_that_is_billed_monthly_stays_with_the_seller(tmp_path):
    with Server(tmp_path / "data", env={"RELEVO_BILL_PENALTIES_MONTHLY": "true"}) as server:
        server.years = iter([2027])
        sale = Sale(server)
        assert sale.buyer.read(sale.offer())["penalties"]["accrued"] == []
        assert sale.statuses(sale.buyer) == {404}
