import asyncio
import json
import sqlite3
import subprocess
import threading
from contextlib import AsyncExitStack, closing

import pytest

from simulators import modbus
from tests.edge.link import Link
from tests.support.server import RELEVO, clean_environment
from tests.support.world import instant


class Agent:
    """A real `relevo edge`, which reaches the sandbox only through links that can be cut."""

    def __init__(self, world, directory, mqtt, http):
        self.world, self.directory, self.mqtt, self.http = world, directory, mqtt, http
        self.site = world.plant("A")
        self.login = world.credentials(self.site)
        self.log = directory / "edge.log"
        self.log.touch()
        self.process = None

    def configure(self, top="", **devices):
        text = f"""
            site = "{self.site}"
            {top}
            broker = {{url = "mqtt://127.0.0.1:{self.mqtt.port}"}}
            sandbox = {{url = "http://127.0.0.1:{self.http.port}", token = "{self.login["token"]}"}}
        """
        for name, (template, port) in devices.items():
            text += f"""
                [{name}]
                template = "{template}"
                host = "127.0.0.1"
                port = {port}
                poll_seconds = 0.05
                timeout_seconds = 2
            """
        (self.directory / "edge.toml").write_text(text)

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*RELEVO, "edge", "--config", self.directory / "edge.toml"],
                stderr=log,
                env=clean_environment(RELEVO_EDGE_PASSWORD=self.login["password"]),
            )

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def set_online(self, is_up):
        self.mqtt.is_up = self.http.is_up = is_up

    def has_logged(self, text):
        return text in self.log.read_text()

    def buffered(self, where="true"):
        """Power by time, straight from the agent's disk."""
        with closing(sqlite3.connect(self.directory / "relevo-edge" / "buffer.sqlite")) as db:
            rows = db.execute(f"SELECT item FROM readings WHERE {where}").fetchall()
        return _by_time(json.loads(item) for (item,) in rows)

    def delivered(self):
        day = self.world.span("00:00", "24:00")
        return _by_time(self.world.api.items(f"/sites/{self.site}/telemetry", **day))


def _by_time(readings):
    return {instant(reading["ts"]): reading["p_kw"] for reading in readings}


@pytest.fixture
def agent(world, tmp_path):
    server = world.server
    with Link(server.connection["mqtt_port"]) as mqtt, Link(server.admin.base_url.port) as http:
        agent = Agent(world, tmp_path, mqtt, http)
        yield agent
        agent.kill()
    assert not agent.has_logged("Traceback"), agent.log.read_text()
    assert not any(agent.has_logged(agent.login[secret]) for secret in ("password", "token"))


@pytest.fixture
def plug():
    """Put a simulated device on a socket of its own, and give the port."""
    loop, servers = asyncio.new_event_loop(), AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def call(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(30)

    yield lambda device: call(servers.enter_async_context(modbus.serve({1: device}))).port
    call(servers.aclose())
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()
