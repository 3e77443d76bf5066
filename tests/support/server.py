"""A real `relevo serve` in a process of its own, reached only through its public interface."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import asyncpg
import httpx
import psutil

from tests.support.servers.clusters import copy_cluster
from tests.support.sessions import Session
from tests.support.warm import WarmProcess

RELEVO = [sys.executable, "-c", "from gateway.cli.main import main; main()"]


def eventually(probe, seconds=30):
    """Wait for a true result. The limit only stops a hang; it asserts no speed."""
    deadline, pause = time.monotonic() + seconds, 0.03
    while not (result := probe()):
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        time.sleep(pause)
        pause = min(pause * 1.2, 0.2)  # a probe costs CPU time that the server may be short of
    return result


def clean_environment(**extra):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("RELEVO_")}
    return kept | extra


class Api(httpx.Client):
    def __init__(self, url, token, **options):
        headers = {"Authorization": f"Bearer {token}"}
        # The server closes a connection after 5 idle seconds, and a request could cross with that.
        options.setdefault("limits", httpx.Limits(keepalive_expiry=3))
        super().__init__(
            base_url=f"{url}/api/v1", headers=headers, timeout=60, trust_env=False, **options
        )

    def ok(self, method, path, body=None, **options):
        response = self.request(method, path, json=body, **options)
        assert response.is_success, f"{method} {path}: {response.status_code} {response.text}"
        return response.json() if response.content else None

    def read(self, path, **params):
        return self.ok("GET", path, params=params)

    def items(self, path, **params):
        found = []
        while True:
            page = self.read(path, **params)
            found += page["items"]
            if page["next"] is None:
                return found
            params["cursor"] = page["next"]

    def refused(self, status, method, path, body=None, **options):
        response = self.request(method, path, json=body, **options)
        assert response.status_code == status, f"{response.status_code} {response.text}"
        assert response.headers["content-type"] == "application/problem+json"
        return response.json()


class Server:
    def __init__(self, directory, *flags, sandbox=True, env=None, trust=None, cold=False):
        """Only a `cold` one starts as a user's does: in a new interpreter, and with initdb."""
        self._is_cold = cold
        self._copies = sandbox and not cold and "--database-url" not in flags
        self.trust = trust  # an SSLContext, for a server or broker with TLS
        self.directory = directory
        self.flags = ["--data-dir", str(directory), "--http-port", "0", "--mqtt-port", "0", *flags]
        self.flags += ["--sandbox"] if sandbox else []
        self.env = clean_environment(**(env or {}))
        self.log = directory.with_suffix(".log")
        self.process = None
        self._seen = set()
        self._session = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.stop()
        for leftover in self._seen:  # of a kill that the test did not follow with a restart
            with suppress(psutil.Error):
                leftover.kill()

    def start(self):
        if self._copies and not self.directory.exists():
            copy_cluster(self.directory)
        announcement = self.directory / "connection.json"
        announcement.unlink(missing_ok=True)
        self.launch()
        eventually(lambda: announcement.exists() or self.process.poll() is not None, 120)
        assert announcement.exists(), self.log.read_text()
        self.connection = json.loads(announcement.read_text())
        self.url = self.connection["url"]
        self.admin = self.client(self.connection["token"])
        return self

    def launch(self):
        """Start `serve`, and do not wait for it."""
        self.process = self._launch("serve", *self.flags)

    def _launch(self, *arguments):
        if not self._is_cold:
            return WarmProcess(arguments, self.env, self.log)
        with self.log.open("a") as log:
            return subprocess.Popen([*RELEVO, *arguments], stdout=log, stderr=log, env=self.env)

    def stop(self, how=signal.SIGTERM):
        if self._session:
            self._session.close()
            self._session = None
        if self.process and self.process.poll() is None:
            self.note_children()
            self.process.send_signal(how)
            self.process.wait(60)

    def note_children(self):
        """So that they are ended at last, even if `serve` is killed."""
        self._seen.update(self.children())

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def child(self, word):
        """The worker with this role, or the embedded `postgres` or `mosquitto`."""

        def find():
            for process in psutil.Process(self.process.pid).children():
                with suppress(psutil.Error):
                    if process.name().removeprefix("relevo-") == word:
                        return process
            return None

        return eventually(find)

    def client(self, token):
        return Api(self.url, token, verify=self.trust or False)

    def as_role(self, role, **more):
        return self.client(
            self.admin.ok("POST", "/tokens", {"name": role, "role": role, **more})["token"]
        )

    def get(self, path):
        return self.admin.get(f"{self.url}{path}", headers={"Authorization": ""})

    def is_ready(self):
        return self.get("/readyz").status_code == 200

    def metric(self, name):
        lines = self.get("/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.split()[0] == name)

    @contextmanager
    def holding(self, statement):
        """Keep a transaction open, with the locks that a statement takes."""
        with asyncio.Runner() as runner:
            conn = runner.run(asyncpg.connect(self.connection["database_url"]))
            try:
                runner.run(conn.execute(f"BEGIN; {statement}"))
                yield
            finally:
                runner.run(conn.close())

    def sql(self, query, *args):
        self._session = self._session or Session(self.connection["database_url"])
        return self._session.fetch(query, *args)
