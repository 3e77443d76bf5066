import json

from tests.support.in_process import relevo
from tests.support.servers.databases import new_database


def doctor(*flags):
    result = relevo("doctor", "--json", *flags)
    return result.code, {c["check"]: c["status"] for c in json.loads(result.out)["checks"]}


def test_a_running_gateway_is_well(sandbox):
    _, found = doctor("--data-dir", sandbox.directory)
    for check in ("database", "migrations", "clock", "broker", "certificate", "gateway"):
        assert found[check] == "ok", check


def test_a_stopped_directory_is_left_as_it_is(tmp_path):
    (tmp_path / "postgres/data").mkdir(parents=True)
    (tmp_path / "postgres/data/PG_VERSION").write_text("15\n")
    (tmp_path / "serve.lock").touch()
    (tmp_path / "connection.json").write_text('{"database_url": "left by a kill"}')
    before = sorted(tmp_path.rglob("*"))
    _, found = doctor("--data-dir", tmp_path)
    assert (found["database"], found["broker"]) == ("unknown", "unknown")
    assert doctor("--data-dir", tmp_path / "absent")[0] == 1
    assert sorted(tmp_path.rglob("*")) == before


def test_each_fault_is_named(sandbox, tmp_path, monkeypatch):
    monkeypatch.setenv("RELEVO_DATABASE_DISK_GB", "0.001")
    monkeypatch.setenv("RELEVO_TLS_CERT", str(tmp_path / "absent.pem"))
    monkeypatch.setenv("RELEVO_TLS_KEY", str(tmp_path / "absent.key"))
    stranger = f"mqtt://nobody:wrong@127.0.0.1:{sandbox.connection['mqtt_port']}"
    with new_database(sandbox, timescaledb=False) as database:
        code, found = doctor(
            "--data-dir", tmp_path, "--database-url", database.url, "--mqtt-url", stranger
        )
    assert code == 1
    assert [found[check] for check in ("extension", "migrations")] == ["warning"] * 2
    assert [found[check] for check in ("disk", "certificate", "broker")] == ["failed"] * 3
