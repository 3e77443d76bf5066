"""After a restore: no id is used again, and credentials wait for an admin's review."""

import json

from playwright.sync_api import expect

from tests.support import warm
from tests.support.browser import Reader
from tests.support.server import Server, clean_environment


def relevo(*arguments):
    return warm.run(arguments, clean_environment())  # the browser holds this thread's event loop


def doctor_on_credentials(server):
    checks = json.loads(relevo("doctor", "--json", "--data-dir", server.directory).stdout)["checks"]
    return next(each["status"] for each in checks if each["check"] == "credentials")


def ids_of_a_new_order(world):
    activation = world.activate(units=["A"])
    last = [world.api.items(path)[-1]["id"] for path in ("/events", "/audit")]
    return activation["id"], activation["orders"][0]["id"], *last


def test_ids_move_on_and_a_review_is_asked_for_until_an_admin_has_done_it(
    own_world, visit, tmp_path
):
    world, backup = own_world, tmp_path / "backup.zip"
    world.plant("A")
    before = Reader.of(world.server, "auditor")
    assert world.api.read("/credentials/review") == {"due_since": None}
    assert relevo("backup", backup, "--data-dir", world.server.directory).returncode == 0
    lost = ids_of_a_new_order(world)
    world.server.stop()

    assert relevo("restore", backup, "--data-dir", tmp_path / "again").returncode == 0
    with Server(tmp_path / "again") as server:
        world.server = server
        for new, old in zip(ids_of_a_new_order(world), lost, strict=True):
            assert old + 10_000 < new < 2**32
        assert before.get(f"{server.url}/users").status_code == 303  # logged out

        assert server.admin.read("/credentials/review")["due_since"]
        assert doctor_on_credentials(server) == "warning"
        operator = Reader.of(server)
        assert "An admin must review them." in operator.text("/orders")
        assert "must review" not in Reader.of(server, "provider", world.provider).text("/orders")
        server.as_role("operator").refused(403, "POST", "/credentials/review", {"reason": "x"})
        server.admin.refused(422, "POST", "/credentials/review", {})

        tab = visit(server, "admin")
        tab.page.goto("/account?lang=es")
        expect(tab.page.locator("#review-due")).to_contain_text("Se restauró una copia")
        tab.page.get_by_role("link", name="Revisarlos").click()
        tab.page.get_by_role("button", name="Revisión terminada").click()
        tab.page.get_by_label("Qué se ha comprobado").fill("Nada se revocó")
        tab.page.get_by_role("button", name="Confirmar").click()
        expect(tab.page.locator("#review-due")).to_have_count(0)
        tab.page.goto("about:blank")

        assert "must review" not in operator.text("/orders")
        assert doctor_on_credentials(server) == "ok"
        (entry,) = server.admin.items("/audit", action="credentials.review")
        assert entry["details"]["reason"] == "Nada se revocó"
