"""`relevo` in a process of its own, forked from one that has already imported everything.

A new interpreter spends seconds on imports and routes before it serves; a fork spends none.
"""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["pytest", "tests.support.preload"])


class WarmProcess:
    """As much of `subprocess.Popen` as the tests use. Its output is appended to files."""

    def __init__(self, arguments, env, out, err=None):
        for path in (out, err or out):
            path.touch()
        self._process = _FORKS.Process(
            target=_become, args=(list(map(str, arguments)), env, out, err or out)
        )
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, seconds=None):
        self._process.join(seconds)
        assert self.returncode is not None, f"still running after {seconds} s"
        return self.returncode

    def send_signal(self, how):
        if self.returncode is None:
            os.kill(self.pid, how)

    def kill(self):
        self._process.kill()


def run(arguments, env):
    with TemporaryDirectory() as directory:
        out, err = Path(directory, "out"), Path(directory, "err")
        process = WarmProcess(arguments, env, out, err)
        try:
            status = process.wait(120)
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, status, out.read_text(), err.read_text())


def _become(arguments, env, out, err):
    from gateway.cli.main import main  # noqa: PLC0415 - in the fork, which has it already

    for number, (path, mode) in enumerate([(Path(os.devnull), "r"), (out, "a"), (err, "a")]):
        with path.open(mode) as file:
            os.dup2(file.fileno(), number)
    sys.stdin = os.fdopen(0)  # multiprocessing has moved it to another descriptor
    sys.argv = ["relevo", *arguments]
    os.environ.clear()
    os.environ.update(env)
    main()
