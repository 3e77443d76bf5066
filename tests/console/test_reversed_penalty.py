"""From three failures to pay that is unblocked, in a browser, against a table worked out by hand.

P holds A (2 MW) and B (6 MW), and Q, of the same group, holds C (3 MW). All are at 20,000 EUR/MW.
A fails in January, February and November, and is disqualified as November ends.

    Document                                   Base         VAT at 21%    Total
    P, each month to November, paid            13,333.33     2,800.00    16,133.33
    P, December: B alone                       10,000.00     2,100.00    12,100.00
    P, the year: 12/12 x 40,000 x 1.2         -48,000.00   -10,080.00   -58,080.00
    P, the year corrected: 3/12 is owed        36,000.00     7,560.00    43,560.00
    P, December corrected: A's pay              3,333.33       700.00     4,033.33
    Q, December                                 5,000.00     1,050.00     6,050.00

    After                  P's net position    Guarantee required    Q's December
    the year's close            -38,000.00           38,000.00        blocked, once overdue
    the late file               -38,000.00           12,000.00        blocked
    the year's resettlement      -2,000.00            2,000.00        blocked
    December's                    1,333.33                0.00        due
"""

import io
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.console.test_uploads import confirm, preview
from tests.support.billing import MONTHS, Billing
from tests.support.server import Server

MINUS = "\N{MINUS SIGN}"


def act(page, button, done, confirm_with=None, **fields):
    page.get_by_role("button", name=button, exact=True).click()
    for name, value in fields.items():
        page.fill(f"dialog [name={name}]", value)
    page.locator("dialog").get_by_role("button", name=confirm_with or button).click()
    expect(page.locator("#flash")).to_contain_text(done)


def tile(page, label):
    return page.locator(".tile", has=page.get_by_text(label, exact=True)).locator("strong")


@pytest.mark.soak
def test_a_reversed_third_failure_is_undone_to_the_cent(tmp_path, visit):
    with Server(tmp_path / "data") as server:
        world = Billing(server, months=(1, 2, 11))
        p, q, unit = world.provider, world.add_provider("Q"), world.code("A")
        world.enrol("A")
        world.enrol("B", 6000)
        world.enrol("C", 3000, q)
        for code in (p, q):
            world.analyst.ok("PUT", f"/providers/{code}/group", {"group": "G"})
        *_, third = (order for month in (1, 2, 11) for order in world.evening(month, "A"))
        world.until(lambda: world.api.items("/offences"))
        world.go("2027-12-01", "00:00")
        tabs = [visit(server, role) for role in ("operator", "analyst", "metering")]
        operator, analyst, metering = (tab.page for tab in tabs)

        def expect_position(net, required, of_q):
            analyst.goto(f"/guarantees/providers/{p}")
            expect(tile(analyst, "Net position")).to_have_text(f"{net} €")
            expect(tile(analyst, "Required")).to_have_text(f"{required} €")
            analyst.goto(f"/guarantees/payments?provider={q}")
            expect(analyst.get_by_role("row").filter(has_text="2027-12")).to_contain_text(of_q)

        def expect_invoice(number, *amounts):
            analyst.goto(f"/invoices/{number}")
            expect(analyst.locator(".invoice td.num")).to_have_text([f"{x} €" for x in amounts])

        operator.goto("/standing?show=offences")
        act(operator, "Confirm", "confirmed", "Confirm and disqualify", reason="Heard")

        world.go("2028-01-10")
        world.advance("2027")
        world.close(*MONTHS)
        world.pay(*MONTHS[:11])
        analyst.goto("/settlements/2027")
        act(analyst, "Close and bill", "its invoices are issued")
        expect_invoice("RLV-2028-000001", "48,000.00", "48,000.00", "10,080.00", "58,080.00")
        expect_position(f"{MINUS}38,000.00", "38,000.00", "Record payment")
        world.go("2028-03-01")
        expect_position(f"{MINUS}38,000.00", "38,000.00", "Blocked")

        # The distributor's late file: A had come down to 6,000 kW after all.
        operator.goto("/")
        expect(operator.locator("#attention")).to_contain_text("All quiet")
        world.day = world.day.replace(2027, 11, 12)
        metering.goto(f"/uploads?kind=meter&target={world.sites['A']}")
        preview(metering, world.meter_file([1500] * 4))
        confirm(metering)
        world.verification(third, verdict="passed", final=True)
        alarm = operator.locator("#attention li", has_text="Resettlement due")
        expect(alarm).to_contain_text(re.compile(r"Year 2027.*by 36,000.00\s€", re.DOTALL))
        expect_position(f"{MINUS}38,000.00", "12,000.00", "Blocked")

        operator.goto(f"/units/{unit}")
        act(operator, "Reinstate", "reinstated", "Confirm and reinstate", reason="It complied")
        operator.goto("/")
        expect(alarm).to_contain_text(["Year 2027", "December 2027"])

        analyst.goto("/settlements/2027")
        act(analyst, "Resettle", "The difference is billed.", reason="Late file")
        expect(tile(analyst, "Billed, net of resettlements")).to_have_text(f"{MINUS}12,000.00 €")
        correction = ("12,000.00", *(MINUS + x for x in ("48,000.00", "36,000.00", "7,560.00")))
        expect_invoice("RLV-R-2028-000001", *correction, f"{MINUS}43,560.00")
        expect(analyst.locator(".invoice")).to_contain_text(
            "Factura rectificativa por diferencias de la factura RLV-2028-000001"
        )
        assert_prints_on_one_a4_page(analyst)
        expect_position(f"{MINUS}2,000.00", "2,000.00", "Blocked")

        analyst.goto("/settlements/2027-12")
        act(analyst, "Resettle", "The difference is billed.", reason="Reinstated")
        nif = world.api.read(f"/providers/{p}")["tax_id"]
        expect_invoice(f"RLV-R-{nif}-2028-000001", "3,333.33", "3,333.33", "700.00", "4,033.33")
        expect_position("1,333.33", "0.00", "Record payment")
        expect(operator.locator("#attention")).to_contain_text("All quiet")
        due = world.analyst.items("/payments", status="due")
        assert [(x["provider"], x["outstanding_eur"]) for x in due] == [
            (q, "5000.00"),
            (p, "1333.33"),
        ]

        with analyst.expect_download() as download:
            analyst.goto("/settlements/2027")
            analyst.get_by_role("link", name="Ministry's report").click()
        book = openpyxl.load_workbook(io.BytesIO(download.value.path().read_bytes()))
        summary = dict(zip(*book["Resumen"].values, strict=True))
        # 12 x (13,333.33 + 5,000.00)
        assert (summary["Retribución"], summary["Penalizaciones del año"]) == (219999.96, -12000)
        assert book["Garantías e impagos"].max_row == 1
        for tab in tabs:
            tab.page.goto("about:blank")
        assert "Traceback" not in server.log.read_text()


def assert_prints_on_one_a4_page(page):
    sizes = re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", page.pdf(prefer_css_page_size=True))
    assert [(abs(int(w) - 595) < 2, abs(int(h) - 842) < 2) for w, h in sizes] == [(True, True)]


def test_an_amount_is_read_as_the_page_writes_it_and_confirmed_first(world, visit):
    def deposits():
        found = world.api.items("/guarantee-movements", provider=world.provider)
        return [(each["kind"], each["amount_eur"]) for each in found]

    page = visit(world.server, "analyst", language="es").page
    page.goto(f"/guarantees/providers/{world.provider}")
    page.get_by_role("button", name="Añadir efectivo").click()
    page.fill("dialog [name=reference]", "T-1")
    notice, button = page.locator("dialog [data-problem]"), page.locator("dialog .primary")
    for typed, said in [
        *((unclear, "dos lecturas") for unclear in ("5.10", "5,100", "5,100.00", "0.500", "1e3")),
        ("5,1", "5,10 €"),
        ("1 234 567,8 €", "1.234.567,80 €"),
        ("5.100", "5.100,00 €"),
    ]:
        page.fill("dialog [name=amount_eur]", typed)
        button.click()
        expect(notice).to_contain_text(said)
    assert deposits() == []
    button.click()
    expect(tile(page, "Depositado")).to_have_text("5.100,00 €")

    page.goto(f"/guarantees/movements?provider={world.provider}")
    act(page, "Revertir", "Movimiento revertido.", reason="Era de otro proveedor")
    assert deposits() == [("deposit", "5100.00"), ("reversal", "5100.00")]
    page.goto(f"/guarantees/providers/{world.provider}")
    expect(tile(page, "Depositado")).to_have_text("0,00 €")
