import asyncio
import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from gateway.runtime.embedded import programs
from gateway.runtime.embedded.accounts import is_open_to_all


@pytest.fixture
def open_directory():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        Path(name).chmod(0o755)
        yield Path(name)


def pretend_postgres(prefix, major, *, timescaledb=False):
    (prefix / "bin").mkdir(parents=True)
    (prefix / "lib").mkdir()
    (prefix / "bin" / "initdb").touch()
    (prefix / "bin" / "postgres").write_text(f"#!/bin/sh\necho 'postgres (PostgreSQL) {major}.1'\n")
    (prefix / "bin" / "postgres").chmod(0o755)
    if timescaledb:
        (prefix / "lib" / "timescaledb.so").touch()
    return str(prefix / "bin")


@pytest.mark.parametrize(("remembered", "chosen"), [(None, 16), (17, 17), (15, 15)])
async def test_prefers_the_datas_version_then_timescaledb_then_the_newest(
    open_directory, monkeypatch, remembered, chosen
):
    places = [
        pretend_postgres(open_directory / str(major), major, timescaledb=major <= 16)
        for major in (14, 15, 17, 16)
    ]
    monkeypatch.setenv("PATH", os.pathsep.join(places))
    monkeypatch.setattr(programs, "_USUAL_PLACES", ())
    assert (await programs.find_postgres("auto", remembered)).major == chosen


async def test_two_fetches_at_once_mend_an_interrupted_one(fetched, open_directory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(open_directory))
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(programs, "_USUAL_PLACES", ())
    half = open_directory / "relevo" / "programs" / "mosquitto-2" / "sbin" / "mosquitto"
    half.parent.mkdir(parents=True)
    half.write_text("cut short")

    found = await asyncio.gather(programs.find_mosquitto("auto"), programs.find_mosquitto("auto"))

    assert found == [half, half]
    usage = await asyncio.to_thread(subprocess.run, [half, "-h"], capture_output=True, check=False)
    assert usage.stdout.startswith(b"mosquitto version 2")


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_root_keeps_programs_out_of_a_closed_home(tmp_path, monkeypatch):
    tmp_path.chmod(0o700)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert not is_open_to_all(tmp_path)
    assert programs.cache_directory() == Path("/var/cache/relevo")
