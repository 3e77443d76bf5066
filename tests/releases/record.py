"""Records this release: a small backup with every kind of record, and what HTTP said of it.

    python -m tests.releases.record

Run it once, as a release is made. Its passwords and tokens are random, and are thrown away.
"""

import json
import secrets
import subprocess
import tempfile
import time
from datetime import date, timedelta
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlencode

from tests.support.server import RELEVO, Server, eventually
from tests.support.world import World

COLLECTIONS = (
    "providers units sites stress-hours k-factors activations orders rejections uploads alarms "
    "events audit tokens credentials users claims invoices contracts excusals option-factors "
    "relay-events distributor-requests guarantee-movements"
)


def settle_a_month(world):
    """November, with both services, a failed interruption, a claim and a resettlement."""
    api, month = world.api, "/settlements/2026-11"
    november = {"start": "2026-11-01T00:00+01:00", "end": "2026-12-01T00:00+01:00"}
    award = november | {"firm_kw": 2000, "price_eur_per_mw_year": "20000"}
    world.plant("K", unit={"awards": [award], "valid_to": november["end"]})
    site = world.contract("I", unit={"valid_to": november["end"]}, distributor="Norte", **november)
    api.ok("POST", "/excusals", november | {"reason": "No link yet"})
    api.ok("POST", "/option-factors", november | {"k": {"B": "0.8"}})
    hour = world.span("18:00", "19:00")
    api.ok("POST", "/prices/reference", {"periods": [hour | {"eur_per_mwh": "100.5"}]})
    asked = hour | {"distributor": "Norte", "reply_to": "fax", "option": "B", "need_kw": 5000}
    request = api.ok("POST", "/distributor-requests", asked | {"reason": "A line is out"})
    approved = api.ok("POST", f"/distributor-requests/{request['id']}/approve", {"reason": "Safe"})
    world.clock("20:00")
    world.meter(site, [400] + [150] * 11, step=timedelta(minutes=5))
    world.verification(approved["orders"][0]["id"], verdict="failed", final=True)
    event = {"start": world.at("13:00"), "frequency_hz": 48.9, "contracts": [world.code("I")]}
    trips = f"/relay-events/{api.ok('POST', '/relay-events', event)['id']}/trips"
    api.ok("POST", f"{trips}/{world.code('I')}/decision", {"verdict": "void", "reason": "A drill"})

    api.ok("POST", "/sandbox/clock", {"now": "2026-12-10T09:00+01:00"})
    deadlines = api.ok("POST", f"{month}/advance", {})["deadlines"]
    provider = world.server.as_role("provider", provider=world.provider)
    provider.ok("POST", f"{month}/claims", {"text": "The price is 21,000"})
    api.ok("POST", "/sandbox/clock", {"now": deadlines["claims_until"]})
    api.ok("POST", f"{month}/close", {"accept_missing_data": True, "reason": "No meter file"})
    corrected = {"awards": [award | {"price_eur_per_mw_year": "21000"}]}
    validity = {"valid_from": november["start"], "valid_to": november["end"]}
    api.ok("PUT", f"/units/{world.code('K')}", world.unit_body(**corrected | validity))
    api.ok("POST", f"{month}/resettlements", {"reason": "A claim", "accept_missing_data": True})


def tell_story(world):
    api = world.api
    steel = world.plant("A")
    paper = world.plant("B", loss_percent=None)
    shops = world.aggregation("C", [900, 800], unit={"dispatch": "provider"})
    world.plant("D")
    retired = {"valid_from": world.at("01:00"), "valid_to": world.at("02:00")}
    modbus = {"host": "127.0.0.1", "port": 1502, "template": "relevo"}
    api.ok("PUT", "/units/" + world.code("E"), world.unit_body())
    api.ok("PUT", "/sites/" + world.code("E1"), world.site_body("E", modbus=modbus, **retired))
    api.ok("PUT", f"/providers/{world.provider}", {"name": 'Energía "Ñ" \\N'})
    api.ok("PUT", "/users/operator", {"role": "operator", "password": secrets.token_hex(16)})
    world.server.as_role("auditor")
    api.ok("POST", "/k-factors", {"periods": [{**world.span("17:00", "20:00"), "k": 1.1}]})
    outage = {**world.span("22:00", "23:00"), "reason": "Maintenance"}
    api.ok("POST", f"/units/{world.code('D')}/unavailabilities", outage)

    passed, failed, decided = (world.order(name) for name in "ABC")
    cancelled = world.activate(units=["D"])["id"]
    api.ok("POST", f"/activations/{cancelled}/cancel", {"reason": "Not needed"})
    declined = world.order("B", "21:00", "22:00")
    api.ok("POST", f"/orders/{declined}/decline", {"reason": "The kiln cannot stop"})
    world.order("A", "21:00", "22:00")
    with world.connect(steel) as field:
        field.ack(field.book(lambda book: len(book["orders"]) == 2))
        world.wait_for_order(passed, lambda order: order["acknowledged_at"])
        world.clock("19:10")
        field.send("telemetry", world.readings(2500.5, "07:00", "07:30", q_kvar=0.1))
        field.send("telemetry", world.readings(2900, "17:50", "19:05"))
        field.send("telemetry", "not JSON")
    with world.connect(world.provider, "providers") as field:
        field.send("telemetry", {"site": shops[0], **world.span("18:00", "18:15"), "kwh": 50})
    world.meter(paper, [1200, 1200, 700.125, 700])
    world.verification(passed, verdict="passed")
    world.verification(failed, verdict="failed")
    world.verification(decided, verdict="unverifiable")
    api.ok("POST", f"/orders/{decided}/decision", {"verdict": "void", "reason": "No meter"})
    world.verification(decided, verdict="void")
    eventually(lambda: api.items("/rejections") and api.items("/alarms"))


def questions(world):
    api, day = world.api, urlencode(world.span("17:00", "20:00"))
    yield from (f"/{name}" for name in COLLECTIONS.split())
    yield from (f"/settlements/2026-11?version={n}" for n in (1, 2, 3))
    yield from (f"/invoices/{invoice['number']}" for invoice in api.items("/invoices"))
    yield from ("/prices/reference", "/relay-events/1")
    for order in api.items("/orders"):
        yield f"/activations/{order['activation_id']}"
        yield from (f"/orders/{order['id']}{part}" for part in ("", "/verifications"))
    for unit in api.items("/units"):
        yield from (f"/units/{unit['code']}/{part}" for part in ("programmes", "unavailabilities"))
    yield f"/sites/{world.code('E1')}?{urlencode({'at': world.at('01:30')})}"
    for site in api.items("/sites"):
        for part in ("telemetry", "consumption", "meter-readings"):
            yield f"/sites/{site['code']}/{part}?{day}"


def record(directory):
    directory.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, Server(Path(scratch) / "data") as server:
        settle_a_month(World(server, date(2026, 11, 10)))
        world = World(server)
        tell_story(world)

        def ask():
            return {path: server.admin.ok("GET", path) for path in questions(world)}

        answers = None
        while answers != (answers := ask()):  # until they are the same on both sides of a backup
            time.sleep(1)
            command = ["backup", directory / "backup.zip", "--data-dir", server.directory]
            subprocess.run([*RELEVO, *command], check=True, env=server.env)
    lines = (f"{json.dumps(path)}: {json.dumps(answer)}" for path, answer in answers.items())
    (directory / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(__file__).parent / version("relevo-gateway"))
