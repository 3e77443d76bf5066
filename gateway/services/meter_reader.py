"""Reads an uploaded meter file. A large one gets its own process, so HTTP is never held up."""

import asyncio
import gc
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import IO

from adapters.files import MeterFile, ReadOptions, archives, read_meter
from adapters.files.curves import Curves, pack
from adapters.files.meter_file import Progress
from gateway.rules.errors import InvalidError, UnavailableError

_SMALL_BYTES = 256 * 1024  # read sooner than a process starts


def is_large(path: Path) -> bool:
    """An archive may be, whatever its size."""
    with path.open("rb") as file:
        return path.stat().st_size > _SMALL_BYTES or archives.is_archive(file.read(8))


async def read(
    path: Path, options: ReadOptions, generating: frozenset[str], progress: Progress
) -> MeterFile:
    if not is_large(path):
        return await asyncio.to_thread(
            lambda: read_meter(path.read_bytes(), options, generating=generating)
        )
    return await asyncio.to_thread(_in_child, path, options, generating, progress)


def _in_child(
    path: Path, options: ReadOptions, generating: frozenset[str], progress: Progress
) -> MeterFile:
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdin
        assert child.stdout
        try:
            _send(child.stdin, (path, options, generating))
            return _receive(child.stdout, progress)
        except (EOFError, pickle.UnpicklingError, BrokenPipeError):
            raise UnavailableError(
                "reader_stopped",
                "The process that read the file stopped, perhaps for lack of memory. Nothing was "
                "stored. Send the file again, or in parts.",
            ) from None
        finally:
            child.kill()


def _receive(pipe: IO[bytes], progress: Progress) -> MeterFile:
    curves = Curves({})
    while True:
        match pickle.load(pipe):  # noqa: S301 - written by `_main`
            case "progress", share:
                progress(share)
            case "curve", cups, curve:
                curves.packed[cups] = curve
            case "refused", kind, code, detail, faults, facts:
                raise kind(code, detail, faults=faults, **facts)
            case "done", MeterFile() as meter:
                return replace(meter, curves=curves)


def _send(pipe: IO[bytes], message: tuple[object, ...]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _main() -> None:
    """Curves go one by one, or each side would hold them twice. It ends if its pipe closes."""
    gc.disable()  # a reader makes many objects and no cycles
    path, options, generating = pickle.load(sys.stdin.buffer)  # noqa: S301 - written by `_in_child`
    pipe = sys.stdout.buffer
    try:
        with path.open("rb") as file:
            gc.disable()  # millions of rows make no cycles, and this process ends with them
            meter = read_meter(
                file,
                options,
                progress=lambda done: _send(pipe, ("progress", done)),
                generating=generating,
            )
    except InvalidError as error:
        _send(pipe, ("refused", type(error), error.code, error.detail, error.faults, error.facts))
        return
    curves = pack(meter.curves)
    for cups in list(curves):
        _send(pipe, ("curve", cups, curves.pop(cups)))
    _send(pipe, ("done", replace(meter, curves={})))


if __name__ == "__main__":
    _main()
