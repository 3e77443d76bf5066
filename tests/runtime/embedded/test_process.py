"""Both servers under another process: killed, doubled, unprivileged, or short of capabilities."""

import json
import os
import pwd
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

OWNER = """
import asyncio, json, os, sys
from pathlib import Path
import asyncpg
from gateway.runtime.embedded.mosquitto import EmbeddedMosquitto
from gateway.runtime.embedded.postgres import EmbeddedPostgres

async def run(directory):
    postgres = EmbeddedPostgres(directory / "postgres")
    broker = EmbeddedMosquitto(directory / "mosquitto", 0)
    try:
        await postgres.start()
        await broker.start()
        await broker.set_logins({"a": "$7$1$" + "A" * 16 + "$" + "A" * 86 + "=="})
        addresses = [postgres.url, broker.port, broker.login("ingest")]
        print(json.dumps({"pids": [postgres.pid, broker.pid], "addresses": addresses}), flush=True)
        sys.stdin.read()
    finally:
        await broker.stop()
        await postgres.stop()

if len(sys.argv) > 2:
    # Python may be in root's home, so a first run loads every module that is needed.
    sys.stdout, stdout = open(os.devnull, "w"), sys.stdout
    sys.stdin, stdin = open(os.devnull), sys.stdin
    asyncio.run(run(Path(sys.argv[1], "as-root")))
    sys.stdout, sys.stdin = stdout, stdin
    os.setgroups([])
    os.setgid(int(sys.argv[2]))
    os.setuid(int(sys.argv[2]))
asyncio.run(run(Path(sys.argv[1])))
"""

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def owner_command(*arguments):
    return [sys.executable, "-c", OWNER, *map(str, arguments)]


@contextmanager
def running(command):
    """Give the owner, its servers and their addresses. Leaving asks the owner to stop."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        state = json.loads(next(line for line in owner.stdout if line.startswith(b"{")))
        yield owner, [psutil.Process(pid) for pid in state["pids"]], state["addresses"]


def alive(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


def check_replaces_leftovers(command):
    with running(command) as (owner, left, addresses):
        owner.kill()
    assert alive(left) == left

    with running(command) as (_, servers, new_addresses):
        assert alive(left) == []
        assert new_addresses == addresses
    assert alive(servers) == []


def test_replaces_the_servers_that_a_killed_run_left(tmp_path):
    check_replaces_leftovers(owner_command(tmp_path))


@needs_root
@pytest.mark.skipif(not shutil.which("setpriv"), reason="needs setpriv")
@pytest.mark.soak
def test_needs_only_a_containers_default_capabilities(tmp_path):
    tmp_path.chmod(0o700)
    few = "--bounding-set=-all,+chown,+dac_override,+fowner,+kill,+setgid,+setuid"
    check_replaces_leftovers(["setpriv", few, *owner_command(tmp_path)])


def test_a_second_run_is_refused_and_harms_nothing(tmp_path):
    with running(owner_command(tmp_path)) as (_, servers, _):
        second = subprocess.run(
            owner_command(tmp_path), input="", capture_output=True, text=True, check=False
        )
        assert "Another Relevo is using" in second.stderr
        assert alive(servers) == servers


@needs_root
@pytest.mark.skipif(
    not (Path("/usr/sbin/mosquitto").exists() and Path("/usr/lib/postgresql").exists()),
    reason="needs servers that any user can run",
)
@pytest.mark.soak
def test_works_for_an_ordinary_user():
    uid = pwd.getpwnam("nobody").pw_uid
    with tempfile.TemporaryDirectory() as home:
        os.chown(home, uid, uid)
        with running(owner_command(home, uid)) as (_, servers, _):
            assert [server.uids().real for server in servers] == [uid, uid]
        assert alive(servers) == []
