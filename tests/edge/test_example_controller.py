"""The integration guide's controller, run as it is written."""

import json
import re
import subprocess
import sys
from pathlib import Path

from tests.support.server import clean_environment, eventually
from tests.support.world import instant

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "controller.py"


def test_the_guide_shows_the_example():
    guide = (ROOT / "docs/guides/aggregator.md").read_text()
    assert re.findall(r"```python\n(.*?)```", guide, re.DOTALL) == [EXAMPLE.read_text()]


def test_it_acknowledges_an_order_keeps_to_it_and_drops_it_when_released(world, tmp_path):
    site = world.plant("A")
    login, server = world.credentials(site), world.server.connection

    def power_at(clock):
        world.clock(clock)
        now = instant(world.at(clock))

        def reported():
            readings = world.api.items(f"/sites/{site}/telemetry", **world.span("12:00", "24:00"))
            return [r["p_kw"] for r in readings if instant(r["ts"]) == now]

        return eventually(reported)

    controller = subprocess.Popen(
        [sys.executable, EXAMPLE, server["mqtt_host"], str(server["mqtt_port"]), site],
        cwd=tmp_path,
        env=clean_environment(
            PASSWORD=login["password"],
            TOKEN=login["token"],
            SANDBOX_URL=server["url"],
            EVERY_SECONDS="0.1",
        ),
    )
    try:
        order_id = world.order("A")
        world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
        stored = json.loads((tmp_path / f"{site}.book.json").read_text())
        assert [order["id"] for order in stored["orders"]] == [order_id]
        assert power_at("17:59:59") == [5000]
        assert power_at("18:00") == [2940]  # 98% of 5,000 less 2,000 kW

        world.api.ok("POST", f"/orders/{order_id}/cancel", {})
        world.wait_for_order(order_id, lambda o: o["version"] == 2 and o["acknowledged_at"])
        assert power_at("18:45") == [5000]
    finally:
        controller.kill()
        controller.wait()
