"""Reads an uploaded meter file. A large one gets its own process, so HTTP is never held up."""

import asyncio
import os
from dataclasses import replace
from functools import partial
from typing import IO

from adapters.files import MeterFile, ReadOptions, archives, read_meter
from adapters.files.curves import pack
from adapters.files.meter_file import Progress
from gateway.services import aside

SMALL_BYTES = 128 * 1024  # read sooner than a process starts


def is_large(file: IO[bytes]) -> bool:
    """An archive may be, whatever its size."""
    size_bytes = file.seek(0, os.SEEK_END)
    file.seek(0)
    return size_bytes > SMALL_BYTES or archives.is_archive(file.read(8))


async def read(
    file: IO[bytes], options: ReadOptions, generating: frozenset[str], progress: Progress
) -> MeterFile:
    if is_large(file):
        return await aside.run(partial(_read, file.fileno(), options, generating), [file], progress)
    return await asyncio.to_thread(read_meter, file, options, generating=generating)


def _read(descriptor: int, options: ReadOptions, generating: frozenset[str]) -> MeterFile:
    with os.fdopen(descriptor, "rb") as file:
        meter = read_meter(file, options, progress=aside.report, generating=generating)
    for curve in pack(meter.curves).values():
        _ = curve.summary  # which spares `serve` a pass over every reading
    return replace(meter, bad_row_periods={})
