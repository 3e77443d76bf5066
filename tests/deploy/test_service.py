"""The systemd unit, with its stop played as systemd.kill(5) describes it."""

import json
import re
import signal
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support.server import eventually

UNIT = (Path(__file__).parents[2] / "deploy/relevo.service").read_text()
(KILL_MODE,) = re.findall(r"^KillMode=(.*)", UNIT, re.MULTILINE)
TO_THE_REST = {"control-group": signal.SIGTERM, "mixed": signal.SIGKILL, "process": 0}


def test_nothing_is_lost_when_serve_crashes_not_even_at_qos_0(own_world):
    world, server = own_world, own_world.server
    site = world.plant("A")

    def send(minutes):
        for n in minutes:
            reading = json.dumps({"ts": world.at(f"11:0{n}"), "p_kw": n})
            controller.client.publish(f"{controller.prefix}/telemetry", reading, qos=0)
        controller.subscribe(f"{controller.prefix}/resend")  # answered once those are taken

    with world.connect(site) as controller:
        rest, ingest = server.children(), server.child("ingest")
        ingest.suspend()
        send(range(5))  # these are on their way to it
        server.stop(signal.SIGKILL)
        ingest.kill()
        for process in rest:
            with suppress(psutil.Error):
                process.send_signal(TO_THE_REST[KILL_MODE])
        send(range(5, 10))
    server.start()
    path = f"/sites/{site}/telemetry"
    eventually(lambda: [each["p_kw"] for each in world.api.items(path)] == list(range(10)))
