import csv
import html
import io
import re

import openpyxl
import pytest

from tests.support.browser import Reader


def rows_of(reply):
    assert reply.status_code == 200, reply.text
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig")), delimiter=";"))


def export(api, what, **params):
    return rows_of(api.get(f"/exports/{what}.csv", params=params))


def verified_order(world):
    """Each quarter-hour is 700 kWh and 10% of losses against a ceiling of 750: 20 over."""
    site = world.plant("A", loss_percent=10)
    order_id = world.order("A")
    world.api.ok("POST", f"/orders/{order_id}/decline", {"reason": "=1+1"})
    world.real_k()
    world.api.refused(409, "GET", "/exports/order-figures.csv", params={"order_id": order_id})
    world.clock("19:00")
    world.meter(site, [700] * 4)
    world.verification(order_id, final=True)
    return site, order_id


def test_orders_and_their_figures(world):
    site, order_id = verified_order(world)
    (order,) = export(world.api, "orders", provider=world.provider)
    assert [order[name] for name in ("start", "verdict", "shortfall_kwh", "declined_reason")] == [
        *(f"{world.day} 18:00:00", "passed", "80", "'=1+1")
    ]
    assert export(world.api, "orders", provider=world.provider, verdict="failed") == []
    assert export(world.api, "orders", provider=world.provider, service="capacity") == [order]
    assert export(world.api, "orders", provider=world.provider, service="interruptibility") == []
    figures = export(world.api, "order-figures", order_id=order_id)
    assert [(row["site"], row["busbar_kwh"]) for row in figures] == [(site, "770")] * 4

    reply = world.api.get("/exports/order-figures.xlsx", params={"order_id": order_id})
    revision = world.verification(order_id)["revision"]
    assert f"order-{order_id}-revision-{revision}.xlsx" in reply.headers["content-disposition"]
    book = openpyxl.load_workbook(io.BytesIO(reply.content))
    assert book.sheetnames == ["Sites", "Periods", "Orders"]
    periods = {name: values for name, *values in zip(*book["Periods"].values, strict=True)}
    assert periods["shortfall_kwh"] == [20] * 4
    world.api.refused(404, "GET", f"/exports/order-figures.csv?order_id={order_id}&revision=9")
    world.api.refused(422, "GET", "/exports/orders.pdf")


def test_a_provider_exports_only_its_own(world):
    site, order_id = verified_order(world)
    other = world.credentials(world.add_provider("Q"), "providers")
    stranger = world.server.client(other["token"])
    for what in ("orders", "sites", "site-health"):
        assert len(export(world.api, what, unit=world.code("A"))) == 1
        assert export(stranger, what, unit=world.code("A")) == []
    stranger.refused(404, "GET", "/exports/order-figures.csv", params={"order_id": order_id})
    wanted = world.span("18:00", "19:00") | {"site": site}
    stranger.refused(404, "GET", "/exports/consumption.csv", params=wanted)
    stranger.refused(403, "GET", "/exports/audit.csv")


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_sites_load_back(world, form):
    world.plant("A", contracted_kw=[5000, 5000, 5000, 5000, 5000, 6000.5], loss_percent=1.125)
    world.plant("B", loss_percent=None, weight=2)
    before = world.api.items("/sites", provider=world.provider)
    content = world.api.get(f"/exports/sites.{form}", params={"provider": world.provider}).content
    assert world.api.ok("POST", "/sites", content=content)["created"] == 0
    after = world.api.items("/sites", provider=world.provider)
    assert [s | {"valid_from": None} for s in after] == [s | {"valid_from": None} for s in before]


def test_consumption_runs_past_a_page_and_is_no_meter_file(world):
    site = world.plant("A")
    world.clock("19:00")
    world.meter(site, ["1.1250", None, 0])
    world.meter(site, [7], start="18:45", quality="estimated")
    wanted = world.span("00:00", "264:00") | {"site": site}
    reply = world.api.get("/exports/consumption.csv", params=wanted)
    rows = rows_of(reply)
    assert [row["start"] for row in rows[1:]] == [row["end"] for row in rows[:-1]]
    assert rows[-1]["end"].startswith(world.at("264:00")[:10])
    assert [row["kwh"] for row in rows[72:76]] == ["1,1250", "", "0", "7"]
    assert [row["quality"] for row in rows[72:76]] == ["real", "", "real", "estimated"]
    for form in ("csv", "xlsx"):
        export = world.api.get(f"/exports/consumption.{form}", params=wanted).content
        refused = world.api.refused(422, "POST", f"/sites/{site}/meter-readings", content=export)
        assert "'source'" in refused["detail"]


def test_each_page_links_to_what_it_shows(world):
    site, order_id = verified_order(world)
    reader = Reader.of(world.server, "admin")
    unit = world.code("A")
    pages = {
        f"/orders?day={world.day}&provider=": 1,
        f"/orders/{order_id}": 4,
        f"/sites?unit={unit}": 1,
        f"/site-health?unit={unit}": 1,
        f"/sites/{site}": len(
            world.api.items(f"/sites/{site}/consumption", **world.span("00:00", "24:00"))
        ),
        f"/audit?subject=order:{order_id}&action=order.decline": 1,
    }
    for path, count in pages.items():
        link = re.search(r'href="(/exports/[a-z-]+\.csv[^"]*)"', reader.html(path))[1]
        assert len(rows_of(reader.get(html.unescape(link), follow_redirects=True))) == count, path
