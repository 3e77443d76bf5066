"""The walk-through, run as it is written."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.server import Server, eventually

PAGE = Path(__file__).parents[2] / "docs" / "guides" / "first-order.md"


@pytest.mark.skipif(
    not (shutil.which("curl") and shutil.which("mosquitto_sub")),
    reason="needs curl and Mosquitto's clients",
)
def test_an_order_is_acknowledged_and_verified_with_curl_and_mosquittos_clients(tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL))
    with Server(tmp_path / "sandbox", cold=True) as server:
        done = subprocess.run(
            ["sh", "-eu"], input=script, cwd=tmp_path, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert '"kw":2726.033' in done.stdout

        def settled():
            order = server.admin.read("/orders/1")
            return order["verification"]["verdict"] == "failed" and order

        order = eventually(settled)
    assert (order["acknowledged_by"], order["sites_acknowledged"]) == ("sites", 1)
    verification = order["verification"]
    assert (verification["shortfall_kwh"], verification["final"]) == (100.5, False)
