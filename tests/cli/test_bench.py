"""The bench's accounting, at its smallest. Its speed is not tested."""

import json
import os
import subprocess
import sys
import uuid
from contextlib import suppress

import psutil
import pytest

from gateway.cli.bench import bench
from gateway.rules.errors import InvalidError


def test_the_smallest_bench_accounts_for_every_reading_and_leaves_no_process(tmp_path):
    output, mark = tmp_path / "bench.json", uuid.uuid4().hex
    sizes = ["--sites=200", "--logins=5", "--messages=500", "--minutes=0.05"]
    command = [sys.executable, "-m", "gateway.cli", "bench", "--only=backlog,fleet", *sizes]

    ran = subprocess.run(
        [*command, f"--output={output}"],
        capture_output=True,
        text=True,
        timeout=240,
        env=os.environ | {"BENCH_MARK": mark},
        check=False,
    )

    assert ran.returncode == 0, ran.stderr
    parts = json.loads(output.read_text())["parts"]
    backlog, fleet = parts["backlog"]["figures"], parts["fleet"]["figures"]
    assert backlog["sent"] == backlog["stored"] == backlog["usual_stored"] == 500
    assert fleet["sent"] == fleet["stored"] == 50  # 200 sites for a quarter of their period
    assert fleet["probes"] == 30
    assert fleet["lag_seconds"]["worst"] > 0
    assert fleet["ordered_sites"] == 50
    assert fleet["verdicts"] == ["passed"]
    assert {"serve", "ingest", "verify"} <= fleet["peak_memory_mb"].keys()
    assert parts["fleet"]["connections"] == 5 + 4  # and a provider for each unit
    assert "Verdict for 50 sites" in ran.stdout
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            assert process.environ().get("BENCH_MARK") != mark, process.cmdline()


@pytest.mark.parametrize(
    ("options", "named"),
    [({"only": "fleet,flet"}, "'flet'"), ({"sites": 100, "ordered_sites": 101}, "--ordered-sites")],
)
def test_a_bad_option_is_named(options, named):
    with pytest.raises(InvalidError) as raised:
        bench(**options)

    assert named in raised.value.detail
