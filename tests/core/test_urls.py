"""The guards on the servers' URLs. They are pure, so no address here is ever contacted."""

import socket

import pytest

from adapters.mqtt.address import Address
from gateway.core.database.servers import require_safe
from gateway.core.errors import InvalidError
from tests.support.in_process import relevo


@pytest.mark.parametrize(
    "url",
    [
        "mqtt://u:p@localhost",
        "mqtt://127.0.0.2:1",
        "mqtt://[::1]",
        "mqtts://u:p@broker.invalid",
        "mqtt://u:p@broker.invalid:1883?tls=off",
    ],
)
def test_a_broker_is_taken_on_loopback_with_tls_or_by_name(url):
    assert Address.parse_safe(url) == Address.parse(url)


@pytest.mark.parametrize(
    "host",
    ["broker.invalid", "192.0.2.1", "localhost.invalid", "[2001:db8::1]", "b.invalid?tls=on"],
)
def test_plain_mqtt_to_another_host_is_refused(host):
    with pytest.raises(InvalidError, match=r"mqtts://.*tls=off") as refusal:
        Address.parse_safe(f"mqtt://me:hunter2@{host}")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("mark", "/?#")
def test_the_start_of_a_brokers_password_is_not_taken_for_a_port(mark):
    with pytest.raises(InvalidError, match="%2F"):
        Address.parse(f"mqtts://me:4321{mark}x@broker.invalid")


@pytest.mark.parametrize(
    ("url", "environment"),
    [
        ("postgresql://u:p%2F%40@localhost/db", {}),
        ("postgres://u@127.0.0.1:1,127.0.0.1:2/db", {}),
        ("postgresql://u@[::1]:5432/db", {}),
        ("postgresql:///db", {}),
        ("postgresql:///db?host=/run/postgresql", {}),
        ("postgresql://%2Frun%2Fpostgresql/db", {}),
        ("postgresql://u@db.invalid/db?password=p&sslmode=verify-full", {}),
        ("postgresql://u:p@db.invalid/db?sslmode=disable", {}),
        ("postgresql://u:p@db.invalid/db", {"PGSSLMODE": "require"}),
    ],
)
def test_a_database_is_taken_on_this_machine_or_with_an_sslmode(url, environment):
    assert require_safe(url, environment) is None


@pytest.mark.parametrize(
    ("url", "environment"),
    [
        ("postgresql://u:p@db.invalid/db", {}),
        ("postgresql://u:p@db.invalid/db?sslmode=", {}),
        ("postgresql://u:p@127.0.0.1:1,192.0.2.1:2/db", {}),
        ("postgresql:///db?host=db.invalid", {}),
        ("postgresql:///db?service=main", {}),
        ("postgresql:///db", {"PGHOST": "db.invalid"}),
    ],
)
def test_a_remote_database_with_no_sslmode_is_refused(url, environment):
    with pytest.raises(InvalidError, match="no sslmode"):
        require_safe(url, environment)


@pytest.mark.parametrize(
    "url",
    [
        *(
            f"postgresql://me:hunter{mark}zebra@localhost/db"
            for mark in ("/", "?", "#", "@", "?a=")
        ),
        "postgresql://me:4321/zebra@localhost/db",
        "postgresql://me:[hunter]zebra@localhost/db?x",
        "postgresql://127.0.0.1:4321,127.0.0.1:1/zebra@127.0.0.1/db",
        "postgresql://me:hunter/db",
        "postgresql://me@localhost/db?password=hunter&zebra",
        "postgresql://me@localhost/db?password=hunter&zebra=1",
        "me:hunter@localhost/db",
        "host=localhost password=hunter",
    ],
)
def test_a_url_that_would_spill_its_password_is_refused_unquoted(url):
    with pytest.raises(InvalidError, match="%2F") as refusal:
        require_safe(url, {})
    assert not any(part in str(refusal.value) for part in ("hunter", "zebra", "4321"))
    assert refusal.value.__cause__ is None


def test_no_command_shows_any_part_of_a_password(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        for url, words in (
            (f"postgresql://me:hunter/zebra@127.0.0.1:{port}/db", "%2F"),
            (f"postgresql://me:hunter%2Fzebra@127.0.0.1:{port}/db", f"127.0.0.1:{port}/db"),
            (f"postgresql://me@127.0.0.1:{port}/db?password=hunter", f"127.0.0.1:{port}/db"),
        ):
            for command in (["doctor"], ["backup", tmp_path / "b"]):
                done = relevo(*command, "--data-dir", tmp_path, "--database-url", url)
                shown = done.out + done.err
                assert (words in shown, "hunter" in shown, "zebra" in shown) == (True, False, False)
