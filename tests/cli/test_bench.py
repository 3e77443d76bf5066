"""The bench's accounting, at its smallest. Its speed is not tested."""

import json
import os
import subprocess
import sys
import uuid
from contextlib import suppress

import psutil
import pytest

from gateway.cli.sandbox.bench import bench
from gateway.core.errors import InvalidError


def smallest(directory, only):
    """Give the parts' results and the table, once it has ended and left no process."""
    output, mark = directory / "bench.json", uuid.uuid4().hex
    sizes = ["--sites=200", "--logins=5", "--messages=500", "--minutes=0.05"]
    command = [sys.executable, "-m", "gateway.cli", "bench", f"--only={only}", *sizes]
    ran = subprocess.run(
        [*command, "--interrupted-sites=3", f"--output={output}"],
        capture_output=True,
        text=True,
        timeout=240,
        env=os.environ | {"BENCH_MARK": mark},
        check=False,
    )
    assert ran.returncode == 0, ran.stderr
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            assert process.environ().get("BENCH_MARK") != mark, process.cmdline()
    return json.loads(output.read_text())["parts"], ran.stdout


@pytest.mark.soak
def test_the_smallest_bench_accounts_for_every_reading_and_leaves_no_process(tmp_path):
    parts, table = smallest(tmp_path, "backlog,fleet")
    backlog, fleet = parts["backlog"]["figures"], parts["fleet"]["figures"]
    assert backlog["sent"] == backlog["stored"] == backlog["usual_stored"] == 500
    assert fleet["sent"] == fleet["stored"] == 50  # 200 sites for a quarter of their period
    assert fleet["probes"] == 30
    assert fleet["lag_seconds"]["worst"] > 0
    assert fleet["ordered_sites"] == 50
    assert fleet["verdicts"] == ["passed"]
    assert {"serve", "ingest", "verify"} <= fleet["peak_memory_mb"].keys()
    assert parts["fleet"]["connections"] == 5 + 4  # and a provider for each unit
    assert "Verdict for 50 sites" in table


@pytest.mark.soak
def test_a_running_shift_is_watched_from_twenty_consoles(tmp_path):
    parts, table = smallest(tmp_path, "shift")
    figures = parts["shift"]["figures"]
    assert (figures["consoles"], len(figures["page_seconds"])) == (20, 3)
    assert figures["live"]["as_of"].startswith("2027-01-20T13:4")
    assert "Age of the live figure" in table


@pytest.mark.soak
def test_each_option_a_order_is_timed_at_all_its_sites(tmp_path):
    parts, table = smallest(tmp_path, "interruption")
    figures = parts["interruption"]["figures"]
    assert figures["sent"] == figures["stored"] == 50
    assert [order["reached"] for order in figures["orders"]] == [3] * 5
    assert all(0 < order["first_ms"] <= order["last_ms"] for order in figures["orders"])
    assert "Option A at 3 sites" in table


@pytest.mark.parametrize(
    ("options", "named"),
    [({"only": "fleet,flet"}, "'flet'"), ({"sites": 100, "ordered_sites": 101}, "--ordered-sites")],
)
def test_a_bad_option_is_named(options, named):
    with pytest.raises(InvalidError) as raised:
        bench(**options)

    assert named in raised.value.detail
