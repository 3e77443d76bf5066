"""What any release stored opens in this one. What newer rules change is a new revision."""

import json
from pathlib import Path

import pytest

from tests.support.browser import Reader
from tests.support.in_process import relevo
from tests.support.server import Server, eventually
from tests.support.storage import UNPACKED

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/backup.zip"))
GROWING = ("/audit", "/tokens", "/events", "/alarms", "/verifications")  # a start adds to these
# Order 2 was provisional, and shed 2,100 kWh of 2,000: it gains its wait, and all that it shed.
# Interruption 1 drew a mean of 2,050 kW, where it was counted on for 12,000.
REVISED = {
    "0.1.0": {
        1: {"verdict": "failed", "final": True, "delivered_kwh": 9950},
        2: {"waiting_for": ["fiscal_readings"], "delivered_kwh": 2100},
    }
}


def without_additions(now, then):
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: without_additions(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(without_additions, now, then))
    return now


def without_latest_verdicts(answer, revised):
    """An order shows its latest revision, and an activation adds those up."""
    if isinstance(answer, list):
        return [without_latest_verdicts(item, revised) for item in answer]
    if not isinstance(answer, dict):
        return answer
    if "verification" in answer and answer["id"] in revised:
        return answer | {"verification": None}
    if "shifts" in answer and any(order["id"] in revised for order in answer["orders"]):
        answer = answer | {"shifts": [shift | {"delivered_kw": None} for shift in answer["shifts"]]}
    return {key: without_latest_verdicts(value, revised) for key, value in answer.items()}


def test_the_first_release_is_recorded():
    assert "0.1.0" in [release.name for release in RELEASES]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_release_opens_and_answers_as_it_did(release, tmp_path):
    restored = relevo("restore", release / "backup.zip", "--data-dir", tmp_path / "data")
    assert restored.code == 0, restored.err
    with Server(tmp_path / "data") as server:
        revised = REVISED.get(release.name, {})
        for order_id, figures in revised.items():
            path = f"/orders/{order_id}/verifications"
            added = eventually(lambda path=path: server.admin.items(path)[1:])
            assert [without_additions(revision, figures) for revision in added] == [figures]
        eventually(
            lambda: not server.sql("SELECT FROM verdicts_due WHERE not_before <= relevo_now()")
        )
        for path, then in json.loads((release / "answers.json").read_text()).items():
            now = server.admin.ok("GET", path)
            if path.endswith("/verifications"):  # an unchanged order gains no revision
                cases = [(None, False)] * len(then["items"])
                cases += [(1, True)] * (int(path.split("/")[-2]) in revised)
                assert [(r["rule_version"], r["has_case"]) for r in now["items"]] == cases, path
            if path.endswith(GROWING):
                del now["items"][len(then["items"]) :]
            now, was = without_latest_verdicts([without_additions(now, then), then], revised)
            assert now == was, path

        # Two days on its readings are packed, and meanwhile every answer holds.
        answers = json.loads((release / "answers.json").read_text())
        telemetry = {path: then for path, then in answers.items() if "/telemetry" in path}
        assert any(then["items"] for then in telemetry.values())
        later = server.sql("SELECT relevo_now() + '2 days'")[0][0]
        server.admin.ok("POST", "/sandbox/clock", {"now": later.isoformat()})

        def is_packed(telemetry=telemetry):
            is_done = server.sql(UNPACKED) == [(0,)]
            for path, then in telemetry.items():
                assert without_additions(server.admin.ok("GET", path), then) == then, path
            return is_done

        eventually(is_packed)


def test_the_first_releases_overcharge_is_a_resettlement_that_is_due(tmp_path):
    """Release 0.1.0 billed 64,000 for three failures of 2 MW at 20,000. Its months are paid."""
    release = Path(__file__).with_name("0.1.0")
    assert (
        relevo("restore", release / "settled-year.zip", "--data-dir", tmp_path / "data").code == 0
    )
    with Server(tmp_path / "data") as server:
        api, answers = server.admin, json.loads((release / "settled-year.json").read_text())
        (provider,) = (f"/providers/{each['code']}" for each in api.items("/providers"))
        (alarm,) = eventually(lambda: api.items("/alarms", kind="resettlement_due", active=True))
        assert (alarm["subject"], alarm["data"]["total_eur"]) == ("statement:2027", "16000.00")
        assert api.read(f"{provider}/payment-guarantee")["required_eur"] == "48000.00"

        resettle = "/settlements/2027/resettlements"
        eventually(lambda: api.post(resettle, json={"dry_run": True}).is_success)
        blockers = api.refused(409, "POST", resettle)["blockers"]
        assert [b["code"] for b in blockers] == ["tax_details_missing", "invoice_numbers_unknown"]
        api.ok("PUT", provider, {"tax_id": "B12345674", "address": "Calle Mayor 1"})
        api.ok("PUT", "/invoice-series", {"last_numbers": [], "reason": "None since"})
        assert api.ok("POST", resettle)["total_eur"] == "16000.00"
        for path, cases in ("2027", {(None, False)}), ("2027?version=3", {(1, True)}):
            lines = api.ok("GET", f"/settlements/{path}")["lines"]
            assert {(line["rule_version"], line["has_case"]) for line in lines} == cases
        for month in range(1, 13):  # what it billed rightly is not due again
            preview = api.ok(
                "POST", f"/settlements/2027-{month:02}/resettlements", {"dry_run": True}
            )
            assert preview["lines"] == []
        *old, correction = api.items("/invoices")
        assert (correction["number"], correction["corrects"]) == (
            "RLV-R-2028-000001",
            old[-1]["number"],
        )
        assert api.read(f"{provider}/payment-guarantee")["net_position_eur"] == "-48000.00"
        assert {(each["series"], each["vat_eur"]) for each in old} == {("RLV-2028", None)}
        for path, then in answers.items():
            assert without_additions(api.read(path), then) == then, path
        reader = Reader.of(server, "analyst")
        assert "paid by the provider 64,000.00 €" in reader.text(f"/invoices/{old[-1]['number']}")
        assert "net of resettlements \N{MINUS SIGN}48,000.00 €" in reader.text("/settlements/2027")
