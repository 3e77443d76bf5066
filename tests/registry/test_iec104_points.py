"""The IEC 104 point list, whose addresses never move and are never reused."""

from hashlib import sha256
from itertools import count

import pytest

from tests.api.test_exports import export, rows_of
from tests.cli.test_backup import STORY, succeed
from tests.support.browser import Reader
from tests.support.servers.databases import new_database


def block_of(code):
    return 1 + int(sha256(code.encode()).hexdigest()[:7], 16) % 524_287


def test_a_unit_keeps_its_addresses_through_a_sale_and_retirement(world):
    def listed():
        return [row for row in export(world.api, "iec104-points") if row["unit"] == unit]

    unit = world.code("A")
    world.plant("A")
    before = listed()
    offsets = [2, 3, 4, 5, 6, 7, 8, 9, 16, 17, 18, 19, 20]
    assert [int(row["address"]) for row in before] == [32 * block_of(unit) + n for n in offsets]
    assert list(before[5].values())[2:] == [
        *("36", unit, world.provider, "power_kw", "true", "true"),
        *("Its power during an order", "Su potencia durante una orden"),
    ]
    buyer = world.add_provider("Q")
    world.api.ok("PUT", f"/units/{unit}", world.unit_body(provider=buyer))
    assert listed() == [row | {"provider": buyer} for row in before]
    world.clock("24:00")
    assert listed() == [row | {"provider": "", "in_use": "false"} for row in before]


def test_only_staff_get_the_list(world):
    link = 'href="/exports/iec104-points.csv"'
    for language, label in (("en", "IEC 104 points"), ("es", "Señales IEC 104")):
        staff = Reader.of(world.server, "operator", language=language)
        assert link in staff.html("/units")
        assert label in staff.text("/units")
    first = rows_of(staff.get("/exports/iec104-points.csv", follow_redirects=True))[0]
    assert list(first.values())[:6] == ["1", "1", "36", "", "", "need_kw"]
    assert link not in Reader.of(world.server, "provider", world.provider).html("/units")
    provider = world.server.as_role("provider", provider=world.provider)
    provider.refused(403, "GET", "/exports/iec104-points.csv")


@pytest.mark.soak
def test_blocks_outlast_an_upgrade_a_clash_and_a_restore(sandbox, tmp_path):
    def blocks(database):
        return dict(map(tuple, database.sql("SELECT unit, block FROM iec104_blocks")))

    seen = {}
    second = next(c for n in count() if seen.setdefault(block_of(c := f"u{n}"), c) != c)
    first = seen[block_of(second)]
    with (
        new_database(sandbox, timescaledb=False) as old,
        new_database(sandbox, timescaledb=False) as new,
    ):
        succeed("restore", STORY, "--database-url", old.url)
        wanted = {row[0]: block_of(row[0]) for row in old.sql("SELECT code FROM units")}
        assert wanted
        old.sql("INSERT INTO units VALUES ($1), ($2)", second, first)
        wanted |= {second: block_of(second), first: block_of(second) + 1}
        succeed("backup", tmp_path / "b", "--database-url", old.url)
        old.sql("INSERT INTO units VALUES ('lost')")
        succeed("restore", tmp_path / "b", "--database-url", new.url)
        assert blocks(new) == wanted
        new.sql("INSERT INTO units VALUES ('another'), ('lost')")
        assert blocks(new) == blocks(old) | {"another": block_of("another")}
