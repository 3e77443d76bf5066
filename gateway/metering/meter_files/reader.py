"""Reads an uploaded meter file. A large one gets its own process, so HTTP is never held up."""

import asyncio
import os
import pickle
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from tempfile import TemporaryFile
from typing import IO

from adapters.files.meters.curves import Curve, Curves, pack
from adapters.files.meters.meter import read_meter
from adapters.files.meters.meter_file import MeterFile, Progress
from adapters.tables import archives
from adapters.tables.options import ReadOptions
from gateway.core import subprocesses
from gateway.core.pacing import paced

_SMALL_BYTES = 128 * 1024  # read sooner than a process starts
_MEMORY_BYTES = 320 * archives.MIB


def is_large(file: IO[bytes]) -> bool:
    """An archive may be, whatever its size."""
    size_bytes = file.seek(0, os.SEEK_END)
    file.seek(0)
    return size_bytes > _SMALL_BYTES or archives.is_archive(file.read(8))


async def read(
    file: IO[bytes], options: ReadOptions, generating: frozenset[str], progress: Progress
) -> MeterFile:
    if not is_large(file):
        return await asyncio.to_thread(read_meter, file, options, generating=generating)
    with TemporaryFile() as curves:
        work = partial(_read, file.fileno(), curves.fileno(), options, generating)
        meter = await subprocesses.run(work, [file, curves], progress, _MEMORY_BYTES)
        curves.seek(0)
        packed = {cups: curve async for cups, curve in paced(_curves_in(curves))}
    return replace(meter, curves=Curves(packed))


def _read(source: int, target: int, options: ReadOptions, generating: frozenset[str]) -> MeterFile:
    """Curves go to `target` one by one. In one pickle, each side would hold them twice."""
    with os.fdopen(source, "rb") as file:
        meter = read_meter(file, options, progress=subprocesses.report, generating=generating)
    with os.fdopen(target, "wb") as file:
        for cups, curve in pack(meter.curves).items():
            _ = curve.summary  # which spares `serve` a pass over every reading
            pickle.dump((cups, curve), file)
        pickle.dump(None, file)
    return replace(meter, curves={}, bad_row_periods={})


def _curves_in(file: IO[bytes]) -> Iterator[tuple[str | None, Curve]]:
    while found := pickle.load(file):  # noqa: S301 - written by `_read`
        yield found
