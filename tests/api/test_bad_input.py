"""Bad input gets a problem that names the field and the cause, and stores nothing."""

import json


def test_bad_bodies(own_world):
    world = own_world  # it counts the whole audit log, which chores add to in a shared sandbox
    site, unit = world.plant("A", programme_kw=None), world.code("A")
    span, year = world.span("18:00", "19:00"), world.day.year
    programmes, new_site = f"/units/{unit}/programmes", f"/sites/{world.code('new')}"

    def periods(*kw, **more):
        return {"periods": [span | {"kw": value} | more for value in kw]}

    cases = [
        (
            "POST",
            programmes,
            periods(1, start="2027-01-12T18:00:00"),
            "periods[0].start",
            "no offset",
        ),
        ("POST", programmes, periods(1, start=1799773200), "periods[0].start", "ISO 8601"),
        ("POST", programmes, periods(float("nan")), "periods[0].kw", "finite"),
        ("POST", programmes, periods(-1), "periods[0].kw", "greater than or equal to 0"),
        ("POST", programmes, periods("1e-999999"), "periods[0].kw", "decimals"),
        ("POST", programmes, periods(True), "periods[0].kw", ""),
        ("POST", programmes, periods(1, 2), "overlap", "only once"),
        ("POST", programmes, periods(1, end=world.at("18:20")), "18:20", "quarter-hours"),
        ("POST", programmes, periods(), "no periods", ""),
        ("POST", "/activations", span | {"need_kw": float("inf")}, "need_kw", "finite"),
        ("POST", "/activations", span | {"need_kw": 1, "dryrun": True}, "dryrun", "no such field"),
        ("POST", "/activations", span, "need_kw or units", ""),
        (
            "POST",
            "/activations",
            span | {"need_kw": 1, "reason": "a\0b"},
            "reason",
            "control character",
        ),
        ("POST", "/activations", span | {"need_kw": 1, "\ud800": 1}, "", ""),
        (
            "POST",
            "/activations",
            {"start": "2026-10-25T20:00+02:00", "end": "2026-10-25T17:30Z", "need_kw": 1},
            "ends before it starts",
            "",
        ),
        (
            "POST",
            "/activations",
            span | {"need_kw": 1, "end": "9999-12-31T23:00:00-05:00"},
            "end",
            "years",
        ),
        ("PUT", new_site, world.site_body("A", cups="ES9999000000000001DT"), "cups", "give DS"),
        ("PUT", new_site, world.site_body("A", tariff="6.9TD"), "tariff", "6.1TD"),
        ("PUT", new_site, world.site_body("A", [1, 2, 3]), "contracted_kw", "one per period"),
        ("PUT", new_site, world.site_body("Z"), "no unit", "Register it first"),
        ("PUT", "/sites/a%2Bb", world.site_body("A"), "code", "1 to 64"),
        ("PUT", f"/units/{unit}", world.unit_body(provider="nobody"), "no provider nobody", ""),
        (
            "PUT",
            f"/stress-hours/{year}",
            {"periods": [world.span("18:30", "20:00")]},
            "whole hours",
            "",
        ),
        ("PUT", f"/stress-hours/{year + 1}", {"periods": [span]}, f"not within {year + 1}", ""),
        ("POST", "/tokens", {"name": "x", "role": "provider"}, "Give provider", ""),
        ("POST", f"/orders/{2**70}/ack", {"version": 1}, "order_id", ""),
        ("POST", "/sandbox/clock", {"now": world.at("13:00"), "speed": -1}, "speed", ""),
    ]
    audited = world.server.sql("SELECT count(*) FROM audit_log")
    for method, path, body, *words in cases:
        headers = {"Content-Type": "application/json"}
        detail = world.api.refused(422, method, path, content=json.dumps(body), headers=headers)[
            "detail"
        ]
        assert all(word in detail for word in words), (body, detail)
    assert world.server.sql("SELECT count(*) FROM audit_log") == audited
    assert world.api.items(programmes) == world.api.items(f"/sites/{site}/meter-readings") == []


def test_bodies_that_are_not_json(world):
    as_json = {"Content-Type": "application/json"}
    assert (
        "not JSON"
        in world.api.refused(422, "POST", "/activations", content="{", headers=as_json)["detail"]
    )
    assert (
        "Content-Type" in world.api.refused(422, "POST", "/activations", data={"a": "1"})["detail"]
    )
    for content in (b"\xff\xfe{", b"[" * 100_000):
        assert world.api.post("/activations", content=content, headers=as_json).status_code in (
            400,
            422,
        )
    site = world.plant("A")
    form = world.api.refused(422, "POST", f"/sites/{site}/meter-readings", files={"file": b"x"})
    assert "--data-binary" in form["detail"]


def test_bad_files_are_reported_by_line(world):
    site = world.plant("A", programme_kw=None)
    loaded = world.meter(site, [1, "NaN", -3, 4], start="08:00")
    assert (loaded["stored"], [error["line"] for error in loaded["errors"]]) == (2, [3, 4])
    programme = world.meter_file([1, -2]).replace("kwh,quality", "kw").replace(",real", "")
    refusal = world.api.refused(
        422, "POST", f"/units/{world.code('A')}/programmes", content=programme
    )
    assert [error["line"] for error in refusal["errors"]] == [3]
    world.api.refused(422, "POST", f"/sites/{site}/meter-readings", content=b"\x00\x01\x02")


def test_oversized_bodies_are_refused_whether_or_not_they_declare_their_size(world):
    chunk = b" " * 2**20
    for content in (chunk * 3, iter([chunk] * 3)):
        assert (
            world.api.refused(413, "POST", "/activations", content=content)["code"]
            == "body_too_large"
        )
    world.api.refused(413, "POST", "/telemetry", content=chunk * 3)
    world.api.refused(413, "POST", "/sites", content=chunk * 33)


def test_bad_queries(world):
    for path, code in (
        ("/orders?verdit=failed", "unknown_parameter"),
        ("/orders?cursor=%00", "invalid_request"),
        ("/orders?cursor=abc", "invalid_cursor"),
        ("/orders?start=2027-01-01", "invalid_request"),
        ("/orders?start=2027-01-02T00:00Z&end=2027-01-01T00:00Z", "ends_before_start"),
    ):
        assert world.api.refused(422, "GET", path)["code"] == code
    assert world.api.refused(404, "GET", "/orders/999999")["code"] == "unknown_order"
    assert world.api.refused(404, "GET", "/nothing")["code"] == "not_found"
    backwards = world.api.refused(409, "POST", "/sandbox/clock", {"now": world.at("11:00")})
    assert backwards["code"] == "clock_backwards"
