"""What makes an interruption's verdict final, and what a provider's writes cannot do to it.

Blocks are at 100,000 EUR a MW, so 10 MW are paid 1,000,000 in all. Pmax is 2,000 kW.
"""

import random
from datetime import date, timedelta

import pytest

from tests.interruptibility.test_verification import interrupt, send, send_generation, send_records
from tests.support.browser import Reader
from tests.support.server import Server
from tests.support.world import World, new_cups

FIVE, HOUR = timedelta(minutes=5), timedelta(hours=1)


def provider(world):
    return world.server.as_role("provider", provider=world.provider)


def penalties(world, order_id):
    """OPIEO1 in the month's lines, and in its exposure."""
    draft = world.api.read(f"/settlements/{world.day:%Y-%m}")
    return [
        [
            x["amount_eur"]
            for x in draft[part]
            if x["concept"] == "OPIEO1" and order_id in x["orders"]
        ]
        for part in ("lines", "exposure")
    ]


def test_a_pending_one_waits_for_fiscal_readings(world):
    world.contract("A")
    found = world.api.read(f"/orders/{interrupt(world, 'A')}")["verification"]
    assert (found["verdict"], found["waiting_for"]) == ("pending", ["fiscal_readings"])


def test_uncorroborated_records_are_provisional_and_the_fiscal_hour_disputes_them(world):
    site = world.contract("A")
    world.api.ok("PUT", f"/sites/{site}", {"contracted_kw": 20_000})
    order_id = interrupt(world, "A", "18:00", "18:30")
    world.clock("19:00")
    world.meter(site, [150] * 6, provider(world), step=FIVE)
    found = world.verification(order_id, verdict="passed", waiting_for=["fiscal_readings"])
    assert found["summary"].count("It waits for") == 1
    for language, words in (("en", "Waits for"), ("es", "A la espera de")):
        html = Reader.of(world.server, language=language).html(f"/orders/{order_id}")
        assert (html.count("data-waits-for"), words in html) == (1, True)

    (change,) = world.meter(site, [19_500], step=HOUR)["verdicts_changed"]
    assert (change["order_id"], change["waiting_for"]) == (order_id, ["operator"])
    found = world.verification(order_id, waiting_for=["operator"], final=False)
    assert found["flags"] == ["metering_conflict", "records_disputed"]
    # The other half-hour holds at most 10,000 kWh and 5%, which leaves 9,000 for this one.
    assert found["interruption"]["dispute"]["kw"] == 18_000
    assert [len(part) for part in penalties(world, order_id)] == [0, 1]


def test_the_fiscal_hour_bears_out_an_honest_site_with_no_telemetry(world):
    site = world.contract("A")
    order_id = interrupt(world, "A", "18:00", "18:30")
    world.clock("20:00")
    world.meter(site, [150] * 6, provider(world), step=FIVE)
    world.meter(site, [14_000, 7900, 14_000], start="17:00", step=HOUR)  # 900 + 7,000
    world.verification(order_id, verdict="passed", final=True, flags=[])


def test_a_final_failure_stands_until_an_operator_decides(world):
    site = world.contract("A", small=0, large=1)
    world.meter(site, [3500] * 24, start="06:00")
    order_id = interrupt(world, "A")
    world.clock("19:00")
    send_records(world, site, [5000, 3000, 2400] + [1800] * 9)
    world.meter(site, [866, 450, 450, 450])
    world.verification(order_id, verdict="failed", final=True)
    owed = [["-858306.88"], []]  # 3.125% x 1.25^2 x 1.25^3 of 9,000,000
    assert penalties(world, order_id) == owed

    world.meter(site, [150] * 12, provider(world), step=FIVE)
    found = world.verification(order_id, flags=["metering_conflict", "records_disputed"])
    assert (found["verdict"], found["final"], found["interruption"]["pd_kw"]) == (
        "failed",
        True,
        5000,
    )
    assert penalties(world, order_id) == owed
    assert "it stands until an operator" in Reader.of(world.server).text(f"/orders/{order_id}")

    decision = {"verdict": "passed", "reason": "Its first records were another line's"}
    world.api.ok("POST", f"/orders/{order_id}/decision", decision)
    assert penalties(world, order_id) == [[], []]


def test_lower_records_take_no_provisional_failure_out_of_the_exposure(world):
    site = world.contract("A")
    order_id = interrupt(world, "A", "18:00", "18:10")
    world.clock("18:10")
    wrong = world.meter(site, [500, 150], provider(world), step=FIVE)
    world.verification(order_id, verdict="failed", waiting_for=["fiscal_readings"])
    feared = [[], ["-421875.00"]]  # with no Pa, 3.125% x 2^2 x 1.5^3
    assert penalties(world, order_id) == feared
    world.meter(site, [150, 150], provider(world), step=FIVE)
    world.verification(order_id, verdict="failed", waiting_for=["fiscal_readings", "operator"])
    assert penalties(world, order_id) == feared

    world.api.ok("POST", f"/uploads/{wrong['upload_id']}/annul", {"reason": "A slip"})
    world.verification(order_id, verdict="passed", waiting_for=["fiscal_readings"], flags=[])


@pytest.mark.parametrize(("during_kw", "delivered_kw"), [(12_000, 0), (1500, 10_500)])
def test_an_interruption_off_the_clock_delivers_what_it_sheds(world, during_kw, delivered_kw):
    site = world.contract("A")
    world.clock("15:19:50")
    send(world, site, 12_000, "14:45", "15:19:50")
    called = world.api.ok(
        "POST",
        "/activations",
        {"service": "interruptibility", "option": "A", "units": [world.code("A")]}
        | {"end": world.at("16:00")},
    )
    world.clock("16:01")
    send(world, site, during_kw, "15:20", "16:01")
    order_id = called["orders"][0]["id"]
    world.verification(order_id, verdict="passed" if delivered_kw else "failed")
    (shift,) = world.api.read(f"/activations/{called['id']}")["shifts"]
    assert shift["delivered_kw"] == pytest.approx(delivered_kw)


def test_doubtful_telemetry_is_unknown(world):
    site = world.contract("A")
    order_id = interrupt(world, "A", "18:00", "18:10")
    world.clock("18:10")
    send(world, site, -14_000, "18:00", "18:10")  # its transformers are fitted backwards
    found = world.verification(order_id, flags=["metering_missing", "metering_suspect"])
    assert (found["verdict"], found["delivered_kwh"]) == ("unverifiable", None)


def test_telemetry_that_waters_down_a_failed_trip_is_shown_as_suspect(world):
    site = world.contract("A")
    world.clock("13:30")
    send(world, site, 15_000, "13:00", "13:16")
    event = {"start": world.at("13:00"), "frequency_hz": 48.9, "contracts": [world.code("A")]}
    event = world.api.ok("POST", "/relay-events", event | {"signals": event["contracts"]})
    assert [(t["verdict"], t["metering_suspect"]) for t in event["trips"]] == [("failed", False)]
    world.settle()
    send(world, site, 500, "13:00:01", "13:16")  # a second after each true reading
    path = f"/relay-events/{event['id']}"
    world.until(lambda: world.api.read(path)["trips"][0]["metering_suspect"])
    assert "Medida sospechosa" in Reader.of(world.server, language="es").text(path)


def test_a_cups_that_the_provider_gave_waits_for_staff(world):
    site = world.contract("A")
    provider(world).ok("PUT", f"/sites/{site}", world.site_body("A", 200_000))
    order_id = interrupt(world, "A", "18:00", "18:10")
    world.clock("18:10")
    send(world, site, 1800, "18:00", "18:10")
    send_records(world, site, [1800, 1800])
    world.verification(order_id, verdict="passed", waiting_for=["site_confirmation"])
    world.api.ok("POST", "/sites/confirm", {"sites": [site]})
    world.verification(order_id, verdict="passed", final=True)


def test_annulling_generation_files_gives_the_figures_of_never_loading_them(world):
    def load(name, kind, kw):
        content = f"start,end,kw\n{world.at('18:00')},{world.at('19:00')},{kw}\n"
        return world.api.ok(
            "POST", f"/contracts/{world.code(name)}/generation/{kind}", content=content
        )

    def annul(upload):
        path = f"/uploads/{upload['upload_id']}/annul"
        changed = world.server.as_role("metering").ok("POST", path, {"reason": "Wrong plant"})
        return [(c["verdict"], c["waiting_for"]) for c in changed["verdicts_changed"]]

    sites = {name: world.contract(name, associated_generation=True) for name in "AB"}
    for name in sites:
        assert load(name, "programmes", 4000)["took_effect"] == 1
    annul(load("B", "programmes", 100))
    planned = load("A", "programmes", 3000)
    assert "again=true" in load("A", "programmes", 4000)["warnings"][0]
    world.clock("12:01")
    orders = {name: interrupt(world, name) for name in sites}
    assert load("A", "programmes", 1)["without_effect"] == 1
    path = f"/contracts/{world.code('A')}/generation/readings"
    early = {"periods": [world.span("18:00", "19:00") | {"kw": 4000}]}
    world.api.refused(422, "POST", path, early)
    huge = {"periods": [world.span("20:00", "21:00") | {"kw": 6_000_000}]}
    refusal = provider(world).refused(422, "POST", path.replace("readings", "programmes"), huge)
    assert refusal["code"] == "impossible_programme"

    world.clock("19:00")
    for name, site in sites.items():
        world.meter(site, [150] * 12, step=FIVE)
        load(name, "readings", 3500)
    wrong = load("A", "readings", 350)
    assert [change["verdict"] for change in wrong["verdicts_changed"]] == ["failed"]
    assert annul(wrong) == [("passed", [])]

    assert annul(planned) == [("failed", ["operator"])]  # 3,500 is under 95% of 4,000
    found = world.verification(orders["A"], flags=["programme_annulled"])
    (never_loaded,) = world.verification(orders["B"], final=True)["interruption"]["generation"]
    assert found["interruption"]["generation"] == [never_loaded | {"programme_annulled": True}]


def test_no_write_of_a_provider_lowers_a_final_failure(world, property_runs):
    """Each contract fails for good in its own way. Then its provider sends all that it can."""
    own, chance = provider(world), random.Random(12)
    sites = {name: world.contract(name, 0, 1, associated_generation=name == "D") for name in "ABCD"}
    send_generation(world, "D", "programmes", 4000)
    world.meter(sites["A"], [3500] * 24, start="06:00")
    send(world, sites["B"], 14_000, "11:00", "12:00")
    orders = {name: interrupt(world, name, "18:00", "18:15") for name in sites}
    world.clock("20:00")
    world.meter(sites["A"], [500, 150, 150], step=FIVE)  # by the meter
    send(world, sites["B"], 6000, "18:00", "18:15")  # by records that telemetry bears out
    send_records(world, sites["B"], [6000] * 3)
    decision = {"verdict": "failed", "reason": "Nothing came"}
    world.api.ok("POST", f"/orders/{orders['C']}/decision", decision)  # by an operator
    world.meter(sites["D"], [150] * 3, step=FIVE)  # by its generation
    send_generation(world, "D", "readings", 100)
    world.settle()

    def owed():
        for order_id in orders.values():
            world.verification(order_id, verdict="failed", final=True)
        lines = world.api.read(f"/settlements/{world.day:%Y-%m}")["lines"]
        charged = {x["orders"][0]: x["amount_eur"] for x in lines if x["concept"] == "OPIEO1"}
        return [-float(charged[order_id]) for order_id in orders.values()]

    def write(name):
        site, kw, second = sites[name], chance.choice([0, 1200, 1800]), chance.randrange(1, 30)
        files, hour = f"/sites/{site}/meter-readings", f"{chance.randrange(6, 12)}:00"
        live = world.readings(kw, f"18:00:{second}", "18:15", 7, site=site, gen_kw=4000)
        planned = {"periods": [world.span("00:00", "24:00") | {"kw": kw}]}
        path, options = chance.choice([
            ("/telemetry", {"json": live}),
            ("/telemetry", {"json": world.readings(150_000, hour, "12:00", site=site)}),
            ("/telemetry", {"json": {"site": site, "kwh": kw / 12} | world.span("18:00", "18:05")}),
            (files, {"content": world.meter_file([kw / 12] * 3, step=FIVE)}),
            (files, {"content": world.meter_file([kw / 4, 40_000])}),
            (files, {"content": world.meter_file([40_000] * 4, hour)}),
            (f"/units/{world.code(name)}/programmes", {"json": planned}),
            (f"/contracts/{world.code('D')}/generation/programmes", {"json": planned}),
        ])  # fmt: skip
        answer = own.post(path, **options)
        assert answer.is_success or "conflict" in answer.text, answer.text

    first = owed()
    for _ in range(property_runs // 6):
        for name in chance.choices("ABCD", k=12):
            write(name)
        world.settle()
        assert all(now >= then for now, then in zip(owed(), first, strict=True))


def test_a_months_indices_rest_on_nothing_that_the_provider_alone_has_said(tmp_path):
    with Server(tmp_path / "data") as server:
        world = World(server, date(2027, 1, 31))
        site = world.contract("A", 0, 1, unit={"valid_to": None})
        own, path = provider(world), f"/contracts/{world.code('A')}"

        def hours(name):
            return [
                x[name] for x in world.api.items(f"{path}/hours", **world.span("12:00", "14:00"))
            ]

        own.ok("PUT", f"/sites/{site}", {"cups": new_cups(), "valid_from": world.at("13:00")})
        world.clock("47:00")
        world.meter(site, [25_000] * 8, start="12:00")
        assert hours("fiscal") == [True, False]  # until staff confirm the new CUPS

        own.ok("POST", "/telemetry", world.readings(100_000, "12:00", "13:00", site=site))
        world.until(lambda: hours("communications") == [True, False])
        world.clock("48:00")  # a day after the month's end

        def is_sealed():
            server.sql("UPDATE chores SET due_at = '2000-01-01' WHERE name = 'tallies'")
            (january, *_) = world.api.read(f"{path}/indices")["months"]
            return any(x["index"] == "communications" and x["final"] for x in january["indices"])

        world.until(is_sealed)
        own.ok("POST", "/telemetry", world.readings(100_000, "13:00", "14:00", site=site))
        world.settle()
        assert hours("communications") == [True, False]
