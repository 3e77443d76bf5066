"""Heavy work in a process of its own, with bounded memory and a low priority.

A thread would share the interpreter's lock with the event loop, and so hold up orders.
"""

import asyncio
import ctypes
import gc
import os
import pickle
import resource
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar

from gateway.core.database.queues import party_slot
from gateway.core.errors import RelevoError, TooLargeError, UnavailableError

_MEMORY_BYTES = 224 * 2**20
_NICENESS = 5  # a quarter of a busy core, so that a load still ends
_PROCESSES = 3  # at once, and never all for one party; more work waits its turn
_WAITERS = ThreadPoolExecutor(_PROCESSES, "subprocess")

T = TypeVar("T")


async def run(
    work: Callable[[], T],
    files: Sequence[IO[bytes]] = (),
    progress: Callable[[float], None] = lambda _: None,
    memory_bytes: int = _MEMORY_BYTES,
) -> T:
    """Return the result of `work`, or raise its refusal. Both it and its result must pickle.

    It may use the descriptors of `files`, and call `report`.
    """
    async with party_slot("processes", _PROCESSES - 1):
        # The process ends when this pipe closes: if the request is cancelled, or `serve` is killed.
        watched, held = os.pipe()
        with os.fdopen(watched, "rb") as lifeline, os.fdopen(held, "wb"):
            return await asyncio.get_running_loop().run_in_executor(
                _WAITERS, _wait_for, work, lifeline, files, progress, memory_bytes
            )


def report(share: float) -> None:
    """Tell the share of the work that is done, from 0 to 1."""
    os.write(1, b"%f\n" % share)


def _wait_for(
    work: Callable[[], T],
    lifeline: IO[bytes],
    files: Sequence[IO[bytes]],
    progress: Callable[[float], None],
    memory_bytes: int,
) -> T:
    """Run the process, and load its result once it has ended, so that only one copy is held."""
    _give_back_memory()
    with TemporaryFile() as exchange:
        _put(exchange, (work, memory_bytes))
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(exchange.fileno())],
            stdin=lifeline,
            stdout=subprocess.PIPE,
            pass_fds=[file.fileno() for file in (exchange, *files)],
        ) as child:
            for line in child.stdout or ():
                progress(float(line))
        if child.returncode == -signal.SIGABRT:  # how Rust's libraries run out of memory
            raise _too_large(memory_bytes)
        if child.returncode:
            raise UnavailableError("reader_stopped")
        result: T
        result, refusal = _take(exchange)
    if refusal:
        raise refusal
    return result


def _give_back_memory() -> None:
    """Free what earlier requests have left, which would add to the new process's memory."""
    gc.collect()  # a refusal's traceback holds its body, in a cycle
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # glibc keeps what is freed
        trim(0)


def _put(exchange: IO[bytes], value: object) -> None:
    with os.fdopen(exchange.fileno(), "wb", closefd=False) as file:
        file.seek(0)
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


def _take(exchange: IO[bytes]) -> Any:
    """Unpickle the file a frame at a time, which lets other threads run between two frames."""
    with os.fdopen(exchange.fileno(), "rb", closefd=False) as file:
        file.seek(0)
        return pickle.load(file)  # noqa: S301 - written by `_put`


def _too_large(memory_bytes: int) -> TooLargeError:
    return TooLargeError("file_too_large.memory", mib=memory_bytes >> 20)


def _end_with_lifeline() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


def _main(exchange: IO[bytes]) -> None:
    gc.disable()  # it makes millions of objects and few cycles, and ends with them
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # libraries then remove their files
    threading.Thread(target=_end_with_lifeline, daemon=True).start()
    work, memory_bytes = _take(exchange)
    os.nice(_NICENESS)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):  # the system has a lower limit, or none to set
        resource.setrlimit(resource.RLIMIT_DATA, (memory_bytes, memory_bytes))
    refusal = None
    try:
        _put(exchange, (work(), None))
        return
    except MemoryError:
        pass  # leaving the handler frees what the work held
    except RelevoError as error:
        refusal = error.with_traceback(None)
    _put(exchange, (None, refusal or _too_large(memory_bytes)))


if __name__ == "__main__":
    _main(os.fdopen(int(sys.argv[1]), "rb"))
