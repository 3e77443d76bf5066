from hashlib import sha256

from tests.support.files.k_files import day_row, k_file, liquicomun, quarter_rows
from tests.support.world import instant


def hours_of(world):
    seconds = instant(world.at("24:00")).timestamp() - instant(world.at("00:00")).timestamp()
    return int(seconds) // 3600


def load(world, content, **params):
    return world.api.ok("POST", "/k-factors", content=content, params=params)


def k_in_force(world):
    return [item["k"] for item in world.api.items("/k-factors", **world.span("18:00", "19:00"))]


def test_each_better_issue_revises_the_verdict(world):
    """Four quarter-hours of 700 kWh, with 10% of losses, against 750 each. 100 kWh over fails."""
    site, hours = world.plant("A", loss_percent=10), hours_of(world)
    order_id = world.order("A")
    world.clock("19:00")
    world.meter(site, [700] * 4)
    world.verification(order_id, verdict="passed", shortfall_kwh=80, waiting_for=["k"])

    def real(values, issued):
        rows = quarter_rows(world.day, [1] * 4 * (hours - 6) + values)
        return k_file("Krealqh", rows, f"2026;{issued};10;00;00")

    hourly = k_file("Kestimado", [day_row(world.day, [1] * (hours - 6) + [1.2] + [1] * 5)])
    estimate = liquicomun({f"C2_Kestimado_{world.day:%Y%m}01_{world.day:%Y%m}28": hourly})
    preview = load(world, estimate, dry_run=True)
    assert (preview["quarter_hours"], preview["upload_id"]) == (hours * 4, None)
    assert k_in_force(world) == []
    upload_id = load(world, estimate)["upload_id"]
    world.verification(order_id, verdict="failed", shortfall_kwh=136)  # 4 x (784 - 750)
    assert world.api.get(f"/uploads/{upload_id}/content").content == estimate
    assert world.api.items("/uploads", kind="k")[-1]["sha256"] == sha256(estimate).hexdigest()

    load(world, real([1.1, 1, 0.9, 0.5], "10;05"))
    world.verification(order_id, verdict="passed", shortfall_kwh=60, final=True)  # 27 + 20 + 13 + 0

    again = load(world, estimate)
    assert (again["quarter_hours"], again["upload_id"]) == (0, upload_id)
    later_estimate = load(world, hourly, month=f"{world.day:%Y-%m}")
    earlier_real = load(world, real([2] * 4, "10;04"))
    assert later_estimate["quarter_hours"] == earlier_real["quarter_hours"] == 0
    assert "keep their K" in earlier_real["warnings"][0]
    assert k_in_force(world) == [1.1, 1, 0.9, 0.5]

    load(world, real([0.8] * 4, "10;06"))
    world.verification(order_id, shortfall_kwh=24)  # 4 x (756 - 750)


def test_json_corrects_a_file_and_the_same_issue_does_not_undo_it(world):
    content = k_file("Krealqh", quarter_rows(world.day, [1.1] * 4 * hours_of(world)))
    load(world, content)
    body = {"periods": [world.span("18:00", "18:30") | {"k": 1.3}]}
    world.api.ok("POST", "/k-factors", body, params={"dry_run": True})
    assert k_in_force(world) == [1.1] * 4
    world.api.ok("POST", "/k-factors", body)
    assert load(world, liquicomun({"any name": content}, others=1))["quarter_hours"] == 0
    assert k_in_force(world) == [1.3, 1.3, 1.1, 1.1]
