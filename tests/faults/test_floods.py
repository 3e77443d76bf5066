"""Senders that flood, against limits of 1 reading a second after a burst of 2,000."""

import re

import pytest

from tests.support.field import Field
from tests.support.server import Server, eventually
from tests.support.world import World, instant


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"RELEVO_SITE_READINGS_PER_SECOND": "1", "RELEVO_SITE_BURST_READINGS": "2000"}
    with Server(tmp_path_factory.mktemp("floods") / "data", env=limits) as server:
        yield World(server)


def readings(world, first, count, **more):
    start = instant(world.at("08:00")).timestamp()
    return [{"ts": start + n, "p_kw": 1, **more} for n in range(first, first + count)]


def stored(world, site):
    return len(world.api.items(f"/sites/{site}/telemetry"))


def notices(world, **where):
    return world.api.items("/rejections", reason="rate_limited", **where)


def test_a_flood_is_set_aside_with_a_count_and_costs_others_nothing(strict):
    loud, quiet = strict.plant("LOUD"), strict.plant("QUIET")
    with strict.connect(loud) as flooder, strict.connect(quiet) as neighbour:
        flooder.send("telemetry", readings(strict, 0, 2500))
        for reading in readings(strict, 2500, 300):
            flooder.send("telemetry", reading, wait=False)
        flooder.send("acks", {"revision": 99})
        neighbour.send("telemetry", readings(strict, 0, 3))
    eventually(lambda: stored(strict, quiet) == 3)
    assert stored(strict, loud) == 2500
    found = notices(strict, site=loud)
    assert 1 <= len(found) <= 3
    assert 1 <= int(re.search(r"unread: (\d+)", found[0]["detail"])[1]) <= 300
    assert strict.api.items("/rejections", site=loud, reason="bad_ack")  # so it was read


def test_bad_items_are_listed_only_so_far_and_good_ones_still_pass(strict):
    site = strict.plant("BAD")
    with strict.connect(site) as controller:
        controller.send("telemetry", readings(strict, 0, 1500, p_kw="n/a"))
        controller.send("telemetry", readings(strict, 0, 2))
    (notice,) = eventually(lambda: notices(strict, site=site))
    assert "not listed: 500." in notice["detail"]
    assert len(strict.api.items("/rejections", site=site, reason="malformed")) == 1000
    eventually(lambda: stored(strict, site) == 2)


def test_a_huge_message_is_charged_by_its_size(strict):
    site = strict.plant("HUGE")
    with strict.connect(site) as controller:
        for _ in range(3):
            controller.send("telemetry", b"x" * 3 * 2**20)
    eventually(lambda: notices(strict, site=site))
    assert len(strict.api.items("/rejections", site=site, reason="too_large")) == 1


def test_a_provider_may_send_in_proportion_to_its_sites(strict):
    strict.provider = provider = strict.add_provider("TWO")
    site, _ = strict.plant("ONE"), strict.plant("OTHER")
    credentials = strict.api.ok("POST", f"/providers/{provider}/credentials")
    with Field(strict.server, credentials, "providers") as platform:
        for first in range(0, 6000, 1500):
            platform.send("telemetry", readings(strict, first, 1500, site=site))
    eventually(lambda: notices(strict, provider=provider))
    assert stored(strict, site) == 4500  # the third message overdraws 2 x 2,000


def test_a_repeat_in_a_large_batch_loses_nothing_and_the_first_stays(strict):
    site = strict.plant("AGAIN")
    strict.api.ok("POST", "/telemetry", readings(strict, 100, 100, site=site))
    strict.api.ok("POST", "/telemetry", readings(strict, 0, 300, site=site, p_kw=2))
    powers = [reading["p_kw"] for reading in strict.api.items(f"/sites/{site}/telemetry")]
    assert powers == [2] * 100 + [1] * 100 + [2] * 100
