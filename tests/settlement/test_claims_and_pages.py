"""January's claims, pages and spreadsheets, with penalties billed monthly.

A earns 2 MW x 20,000 / 12 = 3,333.33 a month and fails an order, which costs 4,000.00. Its
rival's B earns 5,000.00. The fiscal readings of that order come after January's close.
"""

import csv
import hashlib
import html
import io
import json
import re

import openpyxl
import pytest

from dashboards.console.wording import Wording
from gateway.api.schemas.settlement.claims import Concept
from gateway.settlement.rules.claims import ClaimStatus
from gateway.settlement.rules.statements import Obstacle, Stage
from simulators.fleet import made_up_tax_details
from tests.settlement.test_statements import for_the_year
from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.standing import withdraw
from tests.support.world import World

JANUARY = "/settlements/2027-01"
NASTY = "=1+1 <script>alert(1)</script>"
MINUS = "\N{MINUS SIGN}"


class Story:
    def __init__(self, server):
        self.world = world = World(server)
        self.server, self.api = server, server.admin
        particulars = {"name": NASTY, "tax_id": "B12345674", "address": "Calle Mayor 1"}
        particulars |= {"contacts": [{"name": "Control", "email": "control@example.com"}]}
        self.api.ok("PUT", f"/providers/{world.provider}", particulars)
        self.rival = world.add_provider("R")
        self.site = world.plant("A", unit=for_the_year())
        world.plant("B", unit=for_the_year(3000, provider=self.rival))
        self.unit = world.code("A")
        self.order = world.activate(units=["A"], reason="Cold wave")["orders"][0]["id"]
        world.clock("19:00")
        world.meter(self.site, [1250] * 4, quality="estimated")
        world.verification(self.order, verdict="failed", final=False)
        self.analyst = server.as_role("analyst")
        self.provider = server.as_role("provider", provider=world.provider)
        self.stranger = server.as_role("provider", provider=self.rival)
        self.desk = Reader.of(server, "analyst")
        self.own = Reader.of(server, "provider", world.provider, "es")

    def set_clock(self, now):
        self.api.ok("POST", "/sandbox/clock", {"now": now})

    def confirm(self, page, step, **more):
        """Take a step with the digest that its page offers."""
        form = rf'data-call="POST {page}/{step}"[^>]*data-body=\'([^\']+)\''
        body = json.loads(re.search(form, self.desk.html(page))[1])
        assert body["digest"]
        return self.analyst.ok("POST", f"{page}/{step}", body | more)


def workbook(api, name, **params):
    reply = api.get(f"/exports/{name}.xlsx", params=params)
    assert reply.status_code == 200, reply.text
    book = openpyxl.load_workbook(io.BytesIO(reply.content))
    assert not [c for sheet in book for row in sheet for c in row if c.data_type == "f"]
    tables = {sheet.title: list(sheet.values) for sheet in book}
    return {t: [dict(zip(r[0], x, strict=True)) for x in r[1:]] for t, r in tables.items()}


def columns(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def test_from_a_claim_to_the_ministry(tmp_path):
    with Server(tmp_path / "data", env={"RELEVO_BILL_PENALTIES_MONTHLY": "true"}) as server:
        story = Story(server)
        the_draft_is_traced_and_advanced(story)
        claim = a_claim_is_filed_with_evidence(story)
        an_open_claim_does_not_block_the_close(story, claim)
        b_is_sold_for_may_and_a_withdraws_in_april(story)
        a_late_failure_holds_the_year_until_it_is_resettled(story)
        invoices_are_printed(story)
        spreadsheets_add_up(story)
        the_ministry_is_told(story)
        assert "Traceback" not in server.log.read_text()


def the_draft_is_traced_and_advanced(story):
    text = story.desk.text(JANUARY)
    assert "The period has not ended. It ends on Mon 1 Feb 2027 00:00" in text
    assert "Publish the advance" not in text
    assert "2 MW firm \xd7 20,000 €/MW a year \xf7 12 3,333.33 €" in text
    assert f"{MINUS}1/12 \xd7 2 MW firm \xd7 20,000 €/MW a year \xd7 1.2" in text
    assert f'href="/orders/{story.order}"' in story.desk.html(JANUARY)
    assert "5,000.00" not in story.desk.text(JANUARY, search=story.unit.upper(), section="lines")
    assert story.rival not in story.own.html(JANUARY)
    refusal = story.provider.refused(409, "POST", f"{JANUARY}/claims", {"text": "Too soon"})
    assert refusal["code"] == "no_advance"

    story.set_clock("2027-02-10T09:00+01:00")
    assert story.confirm(JANUARY, "advance")["total_eur"] == "8333.33"
    before_any_award = story.api.items("/settlements", year=2026)
    assert {(each["has_awards"], each["overdue"]) for each in before_any_award} == {(False, False)}


def a_claim_is_filed_with_evidence(story):
    provider, claims = story.provider, f"{JANUARY}/claims"
    body = {"text": NASTY, "unit": story.unit, "concept": "OPINCSCAP2", "order_id": story.order}
    claim = provider.ok("POST", claims, body)
    assert (claim["status"], claim["version"]) == ("open", 1)
    assert provider.ok("POST", claims, body) == claim
    story.analyst.refused(403, "POST", claims, body)
    for theirs in (
        {"unit": story.unit},
        {"order_id": story.order},
        {"provider": claim["provider"]},
    ):
        story.stranger.refused(404, "POST", claims, {"text": "Not mine"} | theirs)

    path, content = f"/claims/{claim['id']}", b"<html>a certificate</html>"
    for _ in range(2):
        added = provider.ok("POST", f'{path}/evidence?name=ñ";.html', content=content)
    (file,) = added["evidence"]
    assert file["sha256"] == hashlib.sha256(content).hexdigest()
    provider.refused(422, "POST", f"{path}/evidence", content=b"")
    reply = story.analyst.get(f"{path}/evidence/{file['upload_id']}")
    assert (reply.content, reply.headers["content-type"]) == (content, "application/octet-stream")
    assert re.fullmatch(r"attachment; .*''%C3%B1%22%3B\.html", reply.headers["content-disposition"])
    story.stranger.refused(404, "POST", f"{path}/evidence", content=b"x")
    for hidden in (path, f"{path}/evidence/{file['upload_id']}"):
        story.stranger.refused(404, "GET", hidden)
    assert story.stranger.items("/claims") == []

    page = story.own.html(JANUARY)
    assert (html.escape(NASTY) in page, NASTY in page) == (True, False)
    assert "Adjuntar una prueba" in page
    return path


def an_open_claim_does_not_block_the_close(story, claim):
    story.set_clock("2027-02-24T15:00+01:00")
    for path, body in (
        (f"{JANUARY}/claims", {"body": {"text": "Too late"}}),
        (f"{claim}/evidence", {"content": b"too late"}),
    ):
        assert "2027-02-24T15:00" in story.provider.refused(409, "POST", path, **body)["detail"]
    assert "Open claims: 1. They can be answered after the close." in story.desk.text(JANUARY)
    assert story.confirm(JANUARY, "close")["status"] == "closed"

    answer = {"outcome": "rejected", "reason": "The site did not reduce."}
    story.provider.refused(403, "POST", f"{claim}/answer", answer)
    assert story.analyst.ok("POST", f"{claim}/answer", answer)["status"] == "rejected"
    story.analyst.refused(409, "POST", f"{claim}/answer", answer | {"outcome": "upheld"})
    assert story.api.items("/claims", period="2027-01", status="open") == []
    assert story.api.read(f"{JANUARY}/standing")["open_claims"] == 0
    assert "The site did not reduce." in story.own.text(JANUARY)
    audited = [e["action"] for e in story.api.items("/audit", subject=f"claim:{claim[8:]}")]
    assert audited == ["claim.file", "claim.evidence", "claim.answer"]


def b_is_sold_for_may_and_a_withdraws_in_april(story):
    story.set_clock("2027-03-01T09:00+01:00")
    asked = {"unit": story.world.code("B"), "to_provider": story.world.provider}
    transfer = f"/transfers/{story.stranger.ok('POST', '/transfers', asked)['id']}"
    story.provider.ok("POST", f"{transfer}/agree")
    story.api.ok("POST", f"{transfer}/approve")
    story.set_clock("2027-04-16T00:00+02:00")
    withdraw(story.provider, story.unit)
    assert "360 h of the month's 720 h 1,666.67 €" in story.desk.text("/settlements/2027-04")


def a_late_failure_holds_the_year_until_it_is_resettled(story):
    def blockers():
        found = story.api.read("/settlements/2027/standing")["blockers"]
        return {each["code"]: each["subjects"] for each in found}

    story.world.meter(story.site, [1250] * 4)
    story.world.verification(story.order, final=True)
    story.set_clock("2028-01-10T09:00+01:00")
    story.confirm("/settlements/2027", "advance")
    assert blockers()["months_not_resettled"] == ["2027-01"]
    assert "Han cambiado penalizaciones" in story.own.text("/settlements/2027")
    assert "Close and bill" not in story.desk.text("/settlements/2027")
    assert f"To resettle {MINUS}4,000.00 €" in story.desk.text(JANUARY)
    resettled = story.confirm(JANUARY, "resettlements", reason="Fiscal readings")
    assert resettled["total_eur"] == "-4000.00"
    assert "months_not_resettled" not in blockers()
    assert f"{JANUARY}/resettlements" not in story.desk.html(JANUARY)
    year = story.desk.text("/settlements", year=2027)
    assert ("Billed 4,333.33 €" in year, "Overdue 10" in year) == (True, True)  # Feb to Nov
    left_open = "from 2027: February 2027, March 2027,"
    assert left_open in story.desk.text("/settlements").replace(" ,", ",")


def invoices_are_printed(story):
    assert story.own.text("/invoices").count("RLV-") == 2
    first, correction = "RLV-A-B12345674-2027-000001", "RLV-R-B12345674-2028-000001"
    pay, penalty = (story.own.text(f"/invoices/{number}") for number in (first, correction))
    assert f"Autofactura {first}" in pay
    assert "IVA al 21 % 700,00 € Total, a cobrar por el proveedor 4.033,33 €" in pay
    assert f"Autofactura rectificativa {correction}" in penalty
    assert f"Total, abono al operador {MINUS}4.840,00 €" in penalty
    (story.rivals,) = (invoice["number"] for invoice in story.stranger.items("/invoices"))
    assert story.own.get(f"/invoices/{story.rivals}").status_code == 404


def spreadsheets_add_up(story):
    net = workbook(story.analyst, "statement", period="2027-01")
    assert columns(net["Lines"], "amount_eur") == [(3333.33,), (-4000,), (5000,)]
    assert (columns(net["Providers"], "total_eur"), net["Exposure"]) == ([(-666.67,), (5000,)], [])
    book = workbook(story.analyst, "statement", period="2027-01", version=2)
    assert columns(book["Lines"], "status", "firm_kw", "price_eur_per_mw_year", "amount_eur") == [
        ("closed", 2000, 20000, 3333.33),
        ("closed", 3000, 20000, 5000),
    ]
    assert columns(book["Exposure"], "amount_eur", "orders") == [(-4000, str(story.order))]
    reply = story.provider.get("/exports/statement.csv", params={"period": "2027-01", "version": 3})
    rows = csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig")), delimiter=";")
    assert columns(rows, "amount_eur", "billed_eur") == [("-4000,00", "0,00")]
    assert columns(workbook(story.provider, "invoices")["Invoices"], "name", "total_eur") == [
        (NASTY, 3333.33),
        (NASTY, -4000),
    ]
    book = workbook(story.stranger, "invoice", number=story.rivals)
    assert (
        columns(book["Lines"], "amount_eur") == columns(book["Invoices"], "total_eur") == [(5000,)]
    )
    story.provider.refused(404, "GET", f"/exports/invoice.csv?number={story.rivals}")


def the_ministry_is_told(story):
    story.provider.refused(403, "GET", "/exports/ministry-report.xlsx?period=2027-01")
    book = workbook(story.analyst, "ministry-report", period="2027-01")
    assert columns(book["Resumen"], "Fase de la liquidación", "Total") == [("Cierre", 4333.33)]
    wanted = ("Titular", "Domicilio social", "Correo electrónico", "Incumplidas", "Retribución")
    assert columns(book["Proveedores"], *wanted, "Penalizaciones del mes") == [
        (NASTY, "Calle Mayor 1", "control@example.com", 1, 3333.33, -4000),
        ("Provider R", made_up_tax_details(story.rival)["address"], None, 0, 5000, 0),
    ]
    wanted = ("Condiciones de operación", "Resultado", "Energía solicitada (kWh)")
    assert columns(book["Activaciones"], *wanted) == [("Cold wave", "Incumplida", 2000)]
    wanted = ("Potencia disponible media en el año (kW)", "Horas con dato")
    assert columns(book["Unidades y disponibilidad"], *wanted) == [(5000, 1), (None, 0)]
    assert book["Instalaciones"][0]["Ubicación (CUPS)"].startswith("ES9999")

    book = workbook(story.analyst, "ministry-report", period="2027-05")
    wanted = ("Tipo", "Proveedor de destino", "Potencia firme (kW)")
    assert columns(book["Cesiones y traspasos"], *wanted) == [
        ("Traspaso", story.world.provider, 3000)
    ]
    book = workbook(story.analyst, "ministry-report", period="2027-04")
    assert columns(book["Bajas"], "Unidad", "Tipo") == [(story.unit, "Desistimiento")]


@pytest.mark.parametrize(
    ("group", "values"),
    [
        ("problem", Obstacle),
        ("concept", Concept),
        ("statement_stage", Stage),
        ("claim_status", ClaimStatus),
    ],
)
def test_every_value_has_its_words(group, values):
    assert set(values) <= set(Wording("es").words(group))
