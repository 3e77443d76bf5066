import json
import zipfile
from pathlib import Path

import asyncpg
import pytest

from gateway.core.database import schema
from gateway.runtime import backups
from gateway.runtime.settings import Settings
from tests.support.in_process import relevo
from tests.support.servers.databases import new_database
from tests.support.storage import opened, pack_all

STORY = Path(__file__).parents[1] / "releases/0.1.0/backup.zip"
CHANGED_BY_A_RESTORE = {"books", "restores", "disk_samples"}


def succeed(*arguments):
    result = relevo(*arguments)
    assert result.code == 0, result.err


@pytest.fixture(scope="module")
def source(sandbox):
    with new_database(sandbox, timescaledb=True) as database:
        succeed("restore", STORY, "--database-url", database.url)
        yield database


@pytest.fixture
def empty(sandbox):
    with new_database(sandbox, timescaledb=False) as database:
        yield database


def test_a_round_trip_through_plain_tables_keeps_every_table(sandbox, source, empty, tmp_path):
    before, file = source.contents(), tmp_path / "backup.zip"
    assert len(before.tables["readings"]) == 60 + 150
    with new_database(sandbox, timescaledb=True) as last:
        for origin, target in ((source, empty), (empty, last)):
            succeed("backup", file, "--overwrite", "--database-url", origin.url)
            succeed("restore", file, "--database-url", target.url)
            after = target.contents()
            assert after.tables.keys() == before.tables.keys()
            for name in before.tables.keys() - CHANGED_BY_A_RESTORE:
                assert after.tables[name] == before.tables[name], name
            assert after.guards == before.guards
            assert after.sequences.keys() == before.sequences.keys()
            for name, last_id in before.sequences.items():
                assert (after.sequences[name] or 0) >= (last_id or 0), name
            with pytest.raises(asyncpg.RaiseError, match="append-only"):
                target.sql("DELETE FROM meter_readings")

            highest = origin.one("SELECT max(revision) FROM books")
            target.sql("INSERT INTO books (login, party, revision) VALUES (random(), 'site', 1)")
            assert highest < target.one("SELECT min(revision) FROM books") < 2**31
    assert file.stat().st_mode & 0o777 == 0o600
    assert list(tmp_path.iterdir()) == [file]


def test_without_raw_readings_those_around_orders_stay(source, empty, tmp_path):
    succeed("backup", tmp_path / "b", "--no-raw-readings", "--database-url", source.url)
    succeed("restore", tmp_path / "b", "--database-url", empty.url)
    assert empty.one("SELECT count(*) FROM readings") == 150
    assert empty.contents().tables["quarter_hours"] == source.contents().tables["quarter_hours"]
    assert empty.one("SELECT whole_from FROM retention")


async def test_without_raw_readings_the_packed_ones_around_orders_stay(sandbox, empty, tmp_path):
    with new_database(sandbox, timescaledb=False) as source:
        await backups.restore(Settings(database_url=source.url), STORY)
        source.sql("UPDATE installation SET clock_set_to = clock_set_to + '2 days'")
        source.sql("DELETE FROM dirty_quarters")
        async with opened(source) as gateway:
            await pack_all(gateway)
        await backups.back_up(Settings(database_url=source.url), tmp_path / "b", raw_readings=False)
    await backups.restore(Settings(database_url=empty.url), tmp_path / "b")
    assert empty.one("SELECT count(*) FROM unpacked_readings") == 150


def test_an_older_backup_is_migrated_and_its_ids_move_on(source, empty, monkeypatch):
    later = [*schema.migrations(), (9000, "ALTER TABLE orders RENAME unit TO renamed")]
    monkeypatch.setattr(schema, "migrations", lambda: later)
    succeed("restore", STORY, "--database-url", empty.url)
    assert empty.one("SELECT count(renamed) FROM orders") == 6 + 1  # and an interruption
    last_id = "SELECT last_value FROM orders_id_seq"  # a second restore passes the first's ids
    assert 7 + 10_000 <= source.one(last_id) < empty.one(last_id) < 2**32


def rewrite(path, change):
    with zipfile.ZipFile(STORY) as old, zipfile.ZipFile(path, "w") as new:
        manifest = json.loads(old.read("manifest.json"))
        change(manifest)
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "manifest.json" else old.read(name))


def test_what_cannot_be_restored_changes_nothing(source, empty, tmp_path):
    whole = STORY.read_bytes()
    (tmp_path / "cut").write_bytes(whole[:-100])
    rewrite(tmp_path / "flipped", lambda _: None)
    (tmp_path / "flipped").write_bytes(
        (tmp_path / "flipped").read_bytes().replace(b"2900", b"2901")
    )
    rewrite(tmp_path / "newer", lambda manifest: manifest["migrations"].append(9000))
    rewrite(tmp_path / "short", lambda manifest: manifest["tables"]["units"].update(rows=99))
    causes = {"cut": "cut short", "flipped": "damaged", "newer": "newer", "absent": "Cannot read"}
    for name, words in causes.items():
        result = relevo("restore", tmp_path / name, "--data-dir", tmp_path / "data")
        assert (result.code, words in result.err) == (2, True), result.err
        assert not (tmp_path / "data").exists()
    assert "99 rows" in relevo("restore", tmp_path / "short", "--database-url", empty.url).err
    assert empty.one("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'") == 0
    before = source.contents()
    assert "not empty" in relevo("restore", STORY, "--database-url", source.url).err
    assert source.contents() == before


def test_a_failed_backup_leaves_the_last_one(empty, tmp_path):
    (file := tmp_path / "backup.zip").write_text("the last one")
    command = ("backup", file, "--overwrite")
    assert "holds no Relevo" in relevo(*command, "--database-url", empty.url).err
    assert "no database" in relevo(*command, "--data-dir", tmp_path / "absent").err
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "the last one")


def test_a_backup_onto_an_existing_file_is_refused(source, tmp_path):
    (file := tmp_path / "backup.zip").write_text("the last one")
    result = relevo("backup", file, "--database-url", source.url)
    assert (result.code, "exists" in result.err, "--overwrite" in result.err) == (2, True, True)
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "the last one")
