"""No one request takes unbounded memory, time or room in the database."""

import asyncio
import json
import os
import time
from contextlib import suppress
from datetime import timedelta
from functools import partial
from pathlib import Path

import psutil
import pytest

from gateway.api import downloads, paging
from gateway.core import subprocesses
from gateway.core.database.queues import party
from gateway.core.errors import TooLargeError
from gateway.core.pacing import FairQueue
from tests.support.world import QUARTER, instant


def test_bad_items_over_http_are_all_answered_but_few_are_kept(world):
    site = world.plant("A")
    token = world.credentials(world.provider, "providers")["token"]
    bad = [{"site": site, "ts": "soon", "p_kw": 1}] * 3000
    good = {"site": site, "ts": world.at("11:59"), "p_kw": 7}
    with world.server.client(token) as provider:
        refusal = provider.refused(422, "POST", "/telemetry", bad)
        answer = provider.ok("POST", "/telemetry", [*bad, good])
    assert (refusal["rejected"], len(refusal["errors"])) == (3000, 1000)
    assert (answer["stored"], answer["rejected"], len(answer["errors"])) == (1, 3000, 1000)
    kept = world.api.items("/rejections", provider=world.provider)
    assert 1000 <= sum(each["reason"] == "malformed" for each in kept) < 1010  # one in each 10 s
    notice = next(each for each in kept if each["reason"] == "rate_limited")
    assert "not listed: 2,000" in notice["detail"]


def test_a_revision_stores_only_the_sites_that_changed_and_reads_whole(world):
    sites = world.aggregation("A", [100] * 20)
    order = world.order("A", "18:00", "21:00")
    world.clock("22:00")
    world.verification(order)
    for n, site in enumerate(sites[:14]):
        world.meter(site, [n + 1] * 12)
    world.settle()

    revisions = world.api.items(f"/orders/{order}/verifications", limit=4)
    assert [each["revision"] for each in revisions] == list(range(1, 16))
    for loaded, revision in enumerate(revisions):
        expected = {site: n + 1 if n < loaded else None for n, site in enumerate(sites)}
        shown = [{s["site"]: s["metered_kwh"] for s in p["sites"]} for p in revision["periods"]]
        assert shown == [expected] * 12
    query = "SELECT length(site_figures) FROM verifications WHERE order_id = $1 ORDER BY revision"
    whole, *later = [row[0] for row in world.server.sql(query, order)]
    assert sum(size > whole / 10 for size in later) == 1  # once half of the sites have changed
    export = world.api.get("/exports/order-figures.csv", params={"order_id": order, "revision": 3})
    rows = [line.split(";") for line in export.text.splitlines()]
    assert [row[3] for row in rows if row[0] == sites[1]] == ["2"] * 12


@pytest.mark.parametrize(("at_once", "limit"), [(1, 1000), (4, 1000), (50, 2), (3, 3)])
async def test_a_page_ends_at_its_limit_or_its_size_and_loses_nothing(at_once, limit, monkeypatch):
    monkeypatch.setattr(paging, "PAGE_BYTES", 250)
    items = [{"id": n, "text": "x" * 80} for n in range(1, 10)]  # 101 bytes each

    async def search(page):
        return [item for item in items if item["id"] > (page.after or 0)][: page.fetch]

    pages, cursor = [], None
    while cursor or not pages:
        pager = await paging._pager(int)(cursor, limit)
        answer = await pager.of_large(
            search, "id", lambda item: json.dumps(item).encode(), at_once=at_once
        )
        page = json.loads(answer.body)
        pages.append(page["items"])
        cursor = page["next"]
    size = min(limit, 3)
    assert pages == [items[first : first + size] for first in range(0, 9, size)]


@pytest.mark.parametrize(("form", "years"), [("xlsx", 7), ("csv", 8)])
def test_an_export_of_too_many_years_is_refused(world, form, years):
    start = instant(world.at("00:00")) - timedelta(days=365 * years)
    window = {"site": world.plant("A"), "start": start.isoformat(), "end": world.at("00:00")}
    refusal = world.api.refused(422, "GET", f"/exports/consumption.{form}", params=window)
    assert refusal["code"] == "export_too_large"


def test_a_meter_files_answer_lists_a_thousand_errors_and_counts_the_rest(world):
    site = world.plant("A")
    file = world.meter_file([5], start="10:00") + "\nsoon,later,1,real" * 1500
    loaded = world.api.ok("POST", f"/sites/{site}/meter-readings", content=file)
    assert (loaded["stored"], len(loaded["errors"])) == (1, 1000)
    assert "1,500 errors" in loaded["warnings"][-1]


def test_large_json_is_read_aside_with_the_same_answers(world):
    first = instant(world.at("00:00"))
    periods = [
        {"start": (first + n * QUARTER).isoformat(), "end": (first + (n + 1) * QUARTER).isoformat()}
        | {"k": 1}
        for n in range(2000)
    ]
    stored = world.api.ok("POST", "/k-factors?dry_run=true", {"periods": periods})
    assert stored["quarter_hours"] == 2000
    periods[1500]["k"] = "much"
    [fault] = world.api.refused(422, "POST", "/k-factors", {"periods": periods})["errors"]
    assert (fault["field"], fault["row"]) == ("periods[1500].k", 1501)


def test_an_upload_in_flight_is_in_no_file_that_a_kill_could_leave(world):
    def files():
        paths = set()
        for each in Path(f"/proc/{world.server.process.pid}/fd").iterdir():
            with suppress(FileNotFoundError):
                paths.add(str(each.readlink()))
        return {path for path in paths if path.startswith("/")}

    before = files()  # the server may open its file as soon as it has the headers

    def slowly():
        yield b"start,end,kwh\n"
        [spool] = world.until(lambda: files() - before)
        assert spool.endswith("(deleted)")

    world.api.refused(422, "POST", "/meter-readings", content=slowly())


async def test_work_that_needs_too_much_memory_is_refused():
    assert len(await subprocesses.run(partial(bytes, 10))) == 10
    with pytest.raises(TooLargeError, match="224 MiB"):
        await subprocesses.run(partial(bytearray, 400 * 2**20))


async def test_work_aside_has_a_low_priority_and_ends_with_its_request():
    def workers():
        return [p for p in psutil.Process().children() if subprocesses.__name__ in p.cmdline()]

    task = asyncio.create_task(subprocesses.run(partial(time.sleep, 600)))
    async with asyncio.timeout(60):
        while not any(worker.nice() > os.nice(0) for worker in workers()):
            await asyncio.sleep(0.02)
        task.cancel()
        while workers():
            await asyncio.sleep(0.02)


async def test_one_partys_queue_of_large_bodies_does_not_hold_up_another():
    turns, served = FairQueue(), []

    async def send(name):
        party.set(name)
        async with turns.take():
            served.append(name)
            await asyncio.sleep(0)
            served.append(name)

    await asyncio.gather(*map(send, "aaab"))
    assert "".join(served) == "aabbaaaa"


async def test_exports_read_one_page_at_a_time_and_a_partys_many_hold_up_no_other():
    read = []

    async def export(name):
        async def search(page):
            read.append(name)
            await asyncio.sleep(0)
            read.append(name)
            return [] if page.after else [{"id": 1}]

        party.set(name)
        rows = await downloads.every_page(search, "id", lambda row: [row["id"]], "csv", at_once=1)
        return list(rows)

    assert await asyncio.gather(*map(export, "aaab")) == [[[1]]] * 4
    assert "".join(read) == "aabbaabbaaaaaaaa"
