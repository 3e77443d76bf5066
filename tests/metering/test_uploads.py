"""What a meter file may do, what its answer says, and how it is taken back."""

import random
from datetime import timedelta

import pytest

from tests.support.files.k_files import k_file, quarter_rows
from tests.support.world import instant, new_cups

HOUR = timedelta(hours=1)


def ordered(world, **site):
    site = world.plant("A", **site)
    order_id = world.order("A")
    world.clock("20:00")
    return site, order_id


def changes(answer):
    return [(c["previous_verdict"], c["verdict"], c["final"]) for c in answer["verdicts_changed"]]


def energy(world, site, start="18:00", end="19:00"):
    return [
        i["kwh"] for i in world.api.items(f"/sites/{site}/consumption", **world.span(start, end))
    ]


def annul(api, upload, **params):
    path = f"/uploads/{upload['upload_id']}/annul"
    return api.ok("POST", path, {"reason": "Another site's file"}, params=params)


def p1d(world, cups, kwh):
    """18:00 to 19:00, labelled by its end."""
    season = int(instant(world.at("19:00")).utcoffset() > HOUR)
    values = f"{kwh}.000;0;" + "0.000;0;" * 7
    return f"{cups}0F;11;{world.day:%Y/%m/%d} 19:00:00;{season};{values}1;1\n"


def test_a_file_on_the_wrong_site_is_annulled(world):
    site, order_id = ordered(world)
    staff = world.server.as_role("metering")
    world.meter(site, [1200] * 4)
    wrong = world.meter(site, [600] * 4)
    assert (changes(wrong), wrong["took_effect"]) == ([("failed", "passed", True)], 4)

    path = f"/uploads/{wrong['upload_id']}/annul"
    world.server.as_role("provider", provider=world.provider).refused(
        403, "POST", path, {"reason": "x"}
    )
    staff.refused(422, "POST", path, {"reason": " "})
    assert changes(annul(staff, wrong, dry_run=True)) == [("passed", "failed", True)]
    assert energy(world, site) == [600] * 4

    done = annul(staff, wrong)
    assert (changes(done), done["annulled_by"]) == ([("passed", "failed", True)], "metering")
    assert energy(world, site) == [1200] * 4
    world.verification(order_id, verdict="failed", final=True, shortfall_kwh=1800)
    assert staff.refused(409, "POST", path, {"reason": "Again"})["code"] == "already_annulled"

    (entry,) = world.api.items("/audit", subject=f"upload:{wrong['upload_id']}")
    assert entry["details"] == {"reason": "Another site's file", "orders": [order_id]}
    readings = world.api.items(f"/sites/{site}/meter-readings", **world.span("18:00", "18:15"))
    assert [(r["kwh"], r["annulled"]) for r in readings] == [(1200, False), (600, True)]
    assert world.meter(site, [600] * 4)["took_effect"] == 4  # an annulment is undone by loading it


def test_a_file_that_names_another_cups_is_refused(world):
    site, _ = ordered(world)
    content = p1d(world, new_cups(), 2400)
    problem = world.api.refused(422, "POST", f"/sites/{site}/meter-readings", content=content)
    assert (problem["code"], energy(world, site)) == ("wrong_cups", [None] * 4)


def test_readings_from_the_future_are_refused(world):
    site = world.plant("A")
    content, path = world.meter_file([600] * 4), f"/sites/{site}/meter-readings"
    for api in (world.api, world.server.as_role("provider", provider=world.provider)):
        assert api.refused(422, "POST", path, content=content)["code"] == "in_the_future"
    partly = world.meter(site, [600] * 4, start="11:30")
    assert (partly["stored"], energy(world, site, "11:30", "12:30")) == (2, [600, 600, None, None])
    assert "2 reading(s) were left out: they are in the future" in partly["errors"][0]["detail"]


def test_what_no_site_can_draw_is_refused_and_an_overdraw_counts(world):
    site, _ = ordered(world, contracted_kw=8000)
    content = world.meter_file([1_100_000] * 3 + [900])  # in Wh, so the last is wrong too
    problem = world.api.refused(422, "POST", f"/sites/{site}/meter-readings", content=content)
    assert (problem["code"], "unit" in problem["detail"]) == ("out_of_range", True)
    stray = world.meter(site, [3000] * 11 + [4_294_967], start="16:00")
    assert (stray["stored"], energy(world, site)) == (11, [3000, 3000, 3000, None])


def test_versions_rank_across_uploads(world):
    cups = new_cups()
    site, order_id = ordered(world, cups=cups)

    def load(version, kwh):
        name = {"filename": f"P1D_0031_0762_20270114.{version}"}
        return world.api.ok("POST", "/meter-readings", content=p1d(world, cups, kwh), params=name)

    newer, older = load(1, 2400), load(0, 4800)
    assert (older["stored"], older["took_effect"], older["verdicts_changed"]) == (1, 0, [])
    assert "take no effect" in older["warnings"][0]
    world.verification(order_id, verdict="passed", final=True)
    assert changes(annul(world.api, newer)) == [("passed", "failed", True)]
    assert energy(world, site) == [4800]


def test_an_hourly_correction_of_quarter_hours_reopens_the_verdict(world):
    site, order_id = ordered(world)
    first = world.meter(site, [1200] * 4)
    answer = world.meter(site, [2400], step=HOUR)
    assert (answer["stored"], answer["without_effect"]) == (1, 1)
    assert changes(answer) == [("failed", "failed", False)]
    world.verification(order_id, flags=["metering_conflict"], waiting_for=["operator"])
    assert changes(annul(world.api, first)) == [("failed", "passed", True)]


@pytest.mark.parametrize("earlier", [{"kwh": [1200] * 4}, {"kwh": [4800], "step": HOUR}])
def test_a_correction_disowns_the_value_of_its_bad_row(world, earlier):
    site, order_id = ordered(world)
    world.meter(site, **earlier)
    answer = world.meter(site, [600, 600, "6OO", 600])
    assert changes(answer) == [("failed", "unverifiable", False)]
    assert energy(world, site) == [600, 600, None, 600]
    world.meter(site, [600], start="18:30")
    world.verification(order_id, verdict="passed", final=True)


def test_a_providers_file_says_what_fiscal_readings_outrank(world):
    site, _ = ordered(world)
    world.meter(site, [1200] * 2)
    provider = world.server.as_role("provider", provider=world.provider)
    answer = world.meter(site, [600] * 4, api=provider)
    assert (answer["took_effect"], answer["without_effect"]) == (2, 2)
    world.meter(site, [600, 600, "6OO", 601], api=provider)
    assert energy(world, site) == [1200, 1200, 600, 601]


def test_a_record_never_waits_behind_a_file_of_its_site(world):
    site, _ = ordered(world)
    record = world.span("18:00", "18:15") | {"site": site, "kwh": 600}
    with world.server.holding(f"SELECT FROM sites WHERE code = '{site}' FOR NO KEY UPDATE"):
        assert world.api.ok("POST", "/telemetry", record)["stored"] == 1
    world.until(lambda: energy(world, site, "18:00", "18:15") == [600])


def test_annulling_k_brings_back_what_it_outranked(world):
    site, order_id = ordered(world, loss_percent=10)
    world.meter(site, [700] * 4)
    quarters = round((instant(world.at("24:00")) - instant(world.at("00:00"))) / HOUR * 4)

    def load(k, issued):
        content = k_file("Krealqh", quarter_rows(world.day, [k] * quarters), f"{issued};10;00;00")
        return world.api.ok("POST", "/k-factors", content=content)

    later, earlier = load(1.2, "2026;10;06"), load(0.8, "2026;10;05")
    assert (earlier["quarter_hours"], changes(later)) == (0, [("passed", "failed", True)])
    assert changes(annul(world.api, later)) == [("failed", "passed", True)]
    world.verification(order_id, shortfall_kwh=24)  # 4 x (756 - 750)
    assert changes(annul(world.api, earlier)) == [("passed", "passed", False)]


def some_upload(rng):
    """Any meter file: who sends it, its values, and how they are laid out."""
    is_hourly = rng.random() < 0.3
    count, scale = (rng.randint(1, 3), 4) if is_hourly else (rng.randint(2, 12), 1)
    level = rng.choice([500, 700, 780, 1200])
    kwh = [
        rng.choices([scale * (level + rng.randrange(40)), None, "x"], [20, 1, 1])[0]
        for _ in range(count - 1)
    ]
    return {
        "sender": rng.choices(["metering", "provider"], [4, 1])[0],
        "kwh": [scale * level + rng.randrange(10**6) / 10**6, *kwh],
        "start": rng.choice(["17:00", "18:00"] if is_hourly else ["17:00", "17:30", "18:00"]),
        "step": HOUR / (1 if is_hourly else 4),
        "quality": rng.choices(["real", "estimated"], [4, 1])[0],
        "filename": rng.choice(
            ["a.csv", f"P2D_1_2_2027011{rng.randint(4, 5)}.{rng.randint(0, 2)}"]
        ),
    }


def test_annulling_an_upload_gives_the_figures_of_never_loading_it(world, property_runs):
    """Twin plants get the same files, but one also gets those that are annulled on the way."""
    senders = {
        "metering": world.server.as_role("metering"),
        "provider": world.server.as_role("provider", provider=world.provider),
    }
    names = [f"{seed}{twin}" for seed in range(property_runs) for twin in "AB"]
    sites = {name: world.plant(name, loss_percent=2) for name in names}
    orders = {name: world.order(name) for name in names}
    world.clock("21:00")
    world.real_k()

    def load(name, sender, kwh, filename, **layout):
        given = {"filename": filename}
        path, content = f"/sites/{sites[name]}/meter-readings", world.meter_file(kwh, **layout)
        return senders[sender].ok("POST", path, content=content, params=given)

    def figures(name):
        found = world.verification(orders[name])
        for period in found["periods"]:
            del period["programmes"]
        del found["revision"], found["verified_at"]
        hours = world.api.read(f"/units/{world.code(name)}/availability")["hours"]
        consumption = world.api.items(
            f"/sites/{sites[name]}/consumption", **world.span("17:00", "21:00")
        )
        return found, [(h["available_kw"], h["final"]) for h in hours], consumption

    seen = set()
    for seed in range(property_runs):
        rng, mistakes = random.Random(seed), []
        for _ in range(rng.randint(2, 6)):
            upload = some_upload(rng)
            answer = load(f"{seed}A", **upload)
            if rng.random() < 0.5:
                mistakes.append(answer)
            else:
                load(f"{seed}B", **upload)
            if mistakes and rng.random() < 0.3:
                annul(senders["metering"], mistakes.pop(rng.randrange(len(mistakes))))
        for mistake in mistakes:
            annul(senders["metering"], mistake)
        annulled, never_loaded = figures(f"{seed}A"), figures(f"{seed}B")
        assert annulled == never_loaded, seed
        seen.add((annulled[0]["verdict"], annulled[0]["final"]))
    assert {("passed", True), ("failed", True), ("unverifiable", False)} <= seen
