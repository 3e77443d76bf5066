from tests.support.world import instant


def stored(world, site):
    return [(instant(r["ts"]), r["p_kw"]) for r in world.api.items(f"/sites/{site}/telemetry")]


def test_times_in_any_form_are_one_instant_and_the_first_reading_stays(world):
    site = world.plant("A")
    at = instant(world.at("11:00"))
    with world.connect(site) as controller:
        controller.send(
            "telemetry",
            [{"ts": at.timestamp() * 1000, "p_kw": 1}, {"ts": at.isoformat(), "p_kw": 2}],
        )
        controller.send("telemetry", {"ts": int(at.timestamp()), "p_kw": 3})
        controller.send("telemetry", {"ts": world.at("11:01"), "p_kw": -4.5, "vendor": "any"})
        world.until(lambda: len(stored(world, site)) == 2)
    assert stored(world, site) == [(at, 1), (instant(world.at("11:01")), -4.5)]


def test_bad_messages_are_set_aside_with_their_reasons_and_block_nothing(world):
    site = world.plant("A")
    ts = world.at("11:00")
    bad = [
        (b"\xff\x00 not json", "malformed", "not JSON"),
        (b"", "malformed", "not JSON"),
        (b"[" * 100_000, "malformed", "not JSON"),
        ({"ts": ts, "p_kw": "n/a"}, "malformed", "p_kw"),
        ({"ts": ts[:19], "p_kw": 1}, "malformed", "no offset"),
        ({"ts": "\ud800\x00", "p_kw": 1}, "malformed", ""),
        ({"ts": ts, "p_kw": float("nan")}, "not_finite", "p_kw"),
        ({"ts": ts, "p_kw": 1e300}, "out_of_range", "p_kw"),
        ({"ts": 0, "p_kw": 1}, "too_old", "ts"),
        ({"ts": world.at("12:05:01"), "p_kw": 1}, "in_the_future", "ts"),
        (world.span("11:00", "11:20") | {"kwh": 1}, "malformed", "5 or 15"),
        (b" " * (2 * 2**20 + 1), "too_large", "bytes"),
    ]
    rejected_before = world.server.metric("relevo_readings_rejected_total")
    with world.connect(site) as controller:
        for payload, _, _ in bad:
            controller.send("telemetry", payload)
        mixed = [{"ts": ts, "p_kw": 1}, {"p_kw": 2}, {"ts": world.at("12:05"), "p_kw": 3}]
        controller.send("telemetry", mixed)
        world.until(lambda: len(stored(world, site)) == 2)

    provider = world.server.as_role("provider", provider=world.provider)
    *rejections, last = provider.items("/rejections")
    assert [r["reason"] for r in rejections] == [reason for _, reason, _ in bad]
    assert all(words in r["detail"] for r, (_, _, words) in zip(rejections, bad, strict=True))
    assert (last["site"], last["payload"]) == (site, '{"p_kw": 2}')
    world.until(
        lambda: world.server.metric("relevo_readings_rejected_total") == rejected_before + 13
    )


def test_a_provider_reports_only_its_own_sites(world):
    own = world.plant("A")
    rival = world.add_provider("R")
    foreign = world.plant("B", unit={"provider": rival})
    api = world.server.client(world.credentials(world.provider, "providers")["token"])
    reading = {"ts": world.at("11:00"), "p_kw": 1}
    items = [reading | {"site": site} for site in (own, foreign, "nobody", own)] + [reading]
    reply = api.ok("POST", "/telemetry", items)
    assert (reply["stored"], reply["repeated"], reply["rejected"]) == (1, 1, 3)
    assert [(e["row"], e["reason"]) for e in reply["errors"]] == [
        (2, "unknown_site"),
        (3, "unknown_site"),
        (5, "malformed"),
    ]
    assert (len(stored(world, own)), stored(world, foreign)) == (1, [])
    assert world.server.as_role("provider", provider=rival).items("/rejections") == []
    typo = api.refused(422, "POST", "/telemetry", reading | {"site": own, "e_kw": 1})
    assert "e_kw" in typo["detail"]


def test_a_retained_reading_keeps_its_own_time(world):
    site = world.plant("A")
    with world.connect(site) as controller:
        controller.send("telemetry", {"ts": world.at("10:00"), "p_kw": 500}, retain=True)
        world.until(lambda: stored(world, site))
    assert stored(world, site) == [(instant(world.at("10:00")), 500)]
    consumption = world.api.items(f"/sites/{site}/consumption", **world.span("10:00", "12:00"))
    assert [item["kwh"] for item in consumption] == [None] * 8


def test_long_collections_come_a_thousand_at_a_time(world):
    site = world.plant("A")
    world.api.ok("POST", "/telemetry", world.readings(1, "08:00", "12:00", 10, site=site))
    page = world.api.read(f"/sites/{site}/telemetry")
    assert (len(page["items"]), page["next"] is None) == (1000, False)
    assert len(set(stored(world, site))) == 1440
    assert len(world.api.items(f"/sites/{site}/telemetry", **world.span("09:00", "09:01"))) == 6
