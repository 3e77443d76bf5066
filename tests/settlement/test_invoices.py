"""Invoices against RD 1619/2012, their numbers across a restore, and a close's one snapshot."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway.core.errors import InvalidError
from gateway.runtime import settings
from tests.support.billing import MONTHS, Billing
from tests.support.browser import Reader
from tests.support.in_process import relevo
from tests.support.server import Server, eventually
from tests.support.sessions import Session

JANUARY, FEBRUARY = (f"/settlements/{month}" for month in MONTHS[:2])
OWN = {"name": "Aceros, S.L.", "tax_id": "B12345674", "address": "Calle Mayor 1, Toledo"}
OPERATOR = {"name": "Red, S.A.", "tax_id": "A58818501", "address": "Paseo Real 2, Madrid"}


def rows_of(api, what, **params):
    text = api.get(f"/exports/{what}.csv", params=params).content.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text), delimiter=";"))


def numbers(api):
    return [invoice["number"] for invoice in api.items("/invoices")]


@pytest.mark.parametrize(
    ("typed", "stored"),
    [("b-12.345.674", "B12345674"), ("ES 12345678z", "12345678Z"), ("X1234567L", "X1234567L")],
)
def test_a_nif_is_stored_in_its_plain_form(world, typed, stored):
    assert (
        world.api.ok("PUT", f"/providers/{world.provider}", {"tax_id": typed})["tax_id"] == stored
    )


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("B12345675", "wrong check character"),
        ("1234", "not a Spanish NIF"),
        ("=1", "not a Spanish"),
    ],
)
def test_an_invalid_nif_is_refused(world, typed, cause):
    path = f"/providers/{world.code('new')}"
    problem = world.api.refused(422, "PUT", path, {"name": "New", "tax_id": typed})
    assert cause in problem["detail"]
    world.api.refused(404, "GET", path)
    with pytest.raises(InvalidError, match=f"operator_tax_id.*{cause}"):
        settings.load(operator_tax_id=typed)


@pytest.mark.parametrize("typed", ["5.100", "5,100", " 5.100 "])
def test_an_amount_that_could_be_read_two_ways_is_refused(world, typed):
    cash = {"form": "cash", "amount_eur": typed, "reference": "T-1"}
    path = f"/providers/{world.provider}/guarantee-deposits"
    detail = world.api.refused(422, "POST", path, cash)["detail"]
    assert "write 5100 for thousands, or 5.10 for decimals" in detail
    assert world.api.items("/guarantee-movements", provider=world.provider) == []
    unit = world.unit_body()
    unit["awards"][0]["price_eur_per_mw_year"] = typed
    assert "two ways" in world.api.refused(422, "PUT", f"/units/{world.code('A')}", unit)["detail"]


def test_only_a_sandbox_makes_up_its_operator():
    assert settings.load().settlement_settings.operator.missing == ["name", "tax_id", "address"]
    assert settings.load(sandbox=True).settlement_settings.operator.missing == []


def test_a_close_outside_a_sandbox_waits_for_the_operators_details(tmp_path):
    with Server(tmp_path / "data", sandbox=False, env={"RELEVO_OPERATOR_NAME": "Red"}) as server:
        api = server.admin
        award = {"firm_kw": 2000, "price_eur_per_mw_year": "20000"}
        award |= {"start": "2020-01-01T00:00+01:00", "end": "2021-01-01T00:00+01:00"}
        api.ok("PUT", "/providers/P", OWN)
        api.ok("PUT", "/units/A", {"provider": "P", "kind": "demand", "awards": [award]})
        warnings = api.ok("POST", "/settlements/2020-01/advance")["warnings"]
        assert "the operator (tax_id, address)" in " ".join(warnings)
        blocker = api.read("/settlements/2020-01/standing")["blockers"][-1]
        assert (blocker["code"], blocker["subjects"]) == ("tax_details_missing", ["the operator"])
        assert "in the settings" in Reader.of(server, "analyst").text("/settlements/2020-01")


def test_an_invoice_says_all_that_the_law_asks(tmp_path):
    env = {f"RELEVO_OPERATOR_{name.upper()}": value for name, value in OPERATOR.items()}
    with Server(tmp_path / "data", env=env | {"RELEVO_VAT_PERCENT": "10"}) as server:
        world = Billing(server, months=[1])
        api, path = world.api, f"/providers/{world.provider}"
        world.enrol("A")
        world.evening(1, "A")
        api.ok("PUT", path, {"tax_id": None, "address": None})
        world.go("2028-01-10")
        world.advance(*MONTHS, "2027")

        problem = api.refused(409, "POST", f"{JANUARY}/close")
        assert problem["code"] == "tax_details_missing"
        assert f"{world.provider} (tax_id, address)" in problem["detail"]
        assert (numbers(api), api.read(JANUARY)["status"]) == ([], "advance")
        desk = Reader.of(server, "analyst", language="es").text(JANUARY)
        assert f"Faltan datos de: {world.provider}" in desk
        assert "Cerrar y facturar" not in desk
        api.ok("PUT", path, OWN)
        for period in (*MONTHS, "2027"):
            api.ok("POST", f"/settlements/{period}/close")

        # The rate changes, and the award turns out to be 1,500 kW. Corrections keep their rate.
        server.stop()
        server.env["RELEVO_VAT_PERCENT"] = "21"
        api = server.start().admin
        halved = {"awards": world.awards(1500), "valid_from": "2027-01-01T00:00+01:00"}
        api.ok("PUT", f"/units/{world.code('A')}", halved)
        for period in ("2027-01", "2027"):
            api.ok("POST", f"/settlements/{period}/resettlements")
        pay, *_, penalty, less_pay, less_penalty = api.items("/invoices")
        fields = ("series", "corrects", "total_eur", "vat_eur", "total_with_vat_eur")
        assert [tuple(x[f] for f in fields) for x in (pay, penalty, less_pay, less_penalty)] == [
            ("RLV-A-B12345674-2028", None, "3333.33", "333.33", "3666.66"),
            ("RLV-2028", None, "-4000.00", "-400.00", "-4400.00"),
            ("RLV-R-B12345674-2028", pay["number"], "-833.33", "-83.33", "-916.66"),
            ("RLV-R-2028", penalty["number"], "1000.00", "100.00", "1100.00"),
        ]
        assert numbers(api)[11] == "RLV-A-B12345674-2028-000012"

        self_billed = "Facturación por el destinatario"
        corrects = "Factura rectificativa por diferencias de la factura {number}".format
        for invoice, seller, buyer, wording, booked in [
            (pay, OWN, OPERATOR, self_billed, "3666,66"),
            (penalty, OPERATOR, OWN, "", "4400,00"),
            (less_pay, OWN, OPERATOR, f"{self_billed}. {corrects(**pay)}", "-916,66"),
            (less_penalty, OPERATOR, OWN, corrects(**penalty), "-1100,00"),
        ]:
            (row,) = rows_of(api, "invoice", number=invoice["number"])
            assert {name: row[f"seller_{name}"] for name in OWN} == seller
            assert {name: row[f"buyer_{name}"] for name in OWN} == buyer
            assert (row["legal_wording"], row["booked_total_eur"]) == (wording, booked)
            assert (row["booked_amount_eur"], row["vat_percent"]) == (row["booked_base_eur"], "10")
            assert row["issued_at"].startswith("2028-01")
            (listed,) = (x for x in rows_of(api, "invoices") if x["number"] == invoice["number"])
            assert listed.items() <= row.items()
            for language in ("en", "es"):
                page = Reader.of(server, "auditor", language=language)
                text = page.text(f"/invoices/{invoice['number']}")
                assert all(each in text for each in (wording, *OWN.values(), *OPERATOR.values()))
        assert (pay["operation_on"], penalty["operation_on"]) == ("2027-01-31", "2027-12-31")


def test_no_number_is_used_twice_after_a_restore(tmp_path):
    backup, january = tmp_path / "backup.zip", "RLV-A-B12345674-2027-000001"
    with Server(tmp_path / "data") as server:
        world = Billing(server)
        world.enrol("A")
        world.api.ok("PUT", f"/providers/{world.provider}", OWN)
        world.go("2027-03-10")
        world.advance(*MONTHS[:2])
        assert relevo("backup", backup, "--data-dir", server.directory).code == 0
        world.api.ok("POST", f"{JANUARY}/close")
        assert numbers(world.api) == [january]

    restored = relevo("restore", backup, "--data-dir", tmp_path / "again")
    assert "last invoice numbers" in restored.out
    with Server(tmp_path / "again") as server:
        api = server.as_role("analyst")

        def state(*last):
            return "PUT", "/invoice-series", {"last_numbers": last, "reason": "From the accounts"}

        assert api.refused(409, "POST", f"{FEBRUARY}/close")["code"] == "invoice_numbers_unknown"
        assert "A backup was restored." in Reader.of(server, "analyst").text("/invoices")
        for slip in ("000001", "RLV-A-B12345647-2027-000001", "RLV-0027-000001"):
            assert api.refused(422, *state(slip))["code"] == "invalid_invoice_number"
        server.as_role("operator").refused(403, *state(january))
        assert api.read("/invoice-series")["unknown_since"]
        api.ok(*state("RLV-A-B12345674-2027-000010"))  # a slip, which the next one mends
        assert api.ok(*state(january)) == {"last_numbers": [january], "unknown_since": None}
        api.ok("POST", f"{FEBRUARY}/close")
        assert numbers(api) == ["RLV-A-B12345674-2027-000002"]
        assert api.refused(422, *state(january))["code"] == "number_not_last"


def test_a_change_that_commits_during_a_close_is_left_to_a_resettlement(tmp_path):
    with Server(tmp_path / "data", env={"RELEVO_BILL_PENALTIES_MONTHLY": "true"}) as server:
        world = Billing(server, months=[1])
        world.enrol("A")
        (order,) = world.evening(1, "A")
        world.go("2027-02-10")
        world.advance("2027-01")

        # The close reads the awards, and then waits for a table that it reads with the verdicts.
        gate = Session(server.connection["database_url"])
        gate.fetch("BEGIN")
        gate.fetch("LOCK TABLE unrefuted_failures")
        with ThreadPoolExecutor(1) as pool:
            closing = pool.submit(world.analyst.ok, "POST", f"{JANUARY}/close")
            waiting = "SELECT FROM pg_locks WHERE NOT granted AND relation = $1::text::regclass"
            eventually(lambda: server.sql(waiting, "unrefuted_failures"))
            gate.fetch(
                "INSERT INTO verifications SELECT (jsonb_populate_record(v, $2::text::jsonb)).*"
                " FROM verifications v WHERE order_id = $1 ORDER BY revision DESC LIMIT 1",
                *(order, '{"revision": 99, "verdict": "passed"}'),
            )
            gate.fetch("COMMIT")
            assert closing.result()["total_eur"] == "-666.67"
        gate.close()
        eventually(lambda: world.to_resettle() == {"2027-01": "4000.00"})
