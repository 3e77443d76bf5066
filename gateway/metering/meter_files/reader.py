"""Reading an uploaded meter file. A large one gets its own process, so HTTP is never held up."""

import asyncio
import os
import pickle
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from tempfile import TemporaryFile
from typing import IO

from adapters.files.meters.curves import Curve, Curves
from adapters.files.meters.meter import read_meter
from adapters.files.meters.meter_file import MeterFile, Progress
from adapters.tables import archives
from adapters.tables.findings import listed, refusal
from adapters.tables.options import ReadOptions
from gateway.core import subprocesses
from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.messages import Message
from gateway.core.pacing import paced
from gateway.metering.store import output
from gateway.registry import scope

_SMALL_BYTES = 128 * 1024  # read sooner than a process starts
_MEMORY_BYTES = 320 * archives.MIB


def is_large(file: IO[bytes]) -> bool:
    """Say whether a file needs its own process. An archive does, whatever its size."""
    size_bytes = file.seek(0, os.SEEK_END)
    file.seek(0)
    return size_bytes > _SMALL_BYTES or archives.is_archive(file.read(8))


async def read(
    gateway: Gateway,
    caller: Caller,
    site: str | None,
    file: IO[bytes],
    options: ReadOptions,
    progress: Progress,
) -> tuple[MeterFile, ReadOptions]:
    """Read each site's own flow: what it drew or, at a generating site, delivered.

    Return the options as they were used. A flow option that is wrong for some site is refused.
    """
    async with gateway.read() as tx:
        if site:
            await scope.site(tx, caller, site)
        generating = await output.generating_sites(tx.conn, tx.now, caller.provider, site)
    if site is not None:
        if options.flow and options.is_export != (site in generating):
            raise _wrong_flow(Message("files.the_site", site=site), options)
        options = replace(options, flow="export") if site in generating else options
        return await _parse(file, options, frozenset(), progress), options
    exporting = frozenset(generating.values())
    meter = await _parse(file, options, exporting, progress)
    wrong = [cups for cups in meter.curves if cups and (cups in exporting) != options.is_export]
    if options.flow and wrong:
        raise _wrong_flow(listed(wrong), options)
    return meter, options


def _wrong_flow(whose: Message, options: ReadOptions) -> Exception:
    return refusal("bad_option.flow", flow=options.flow, whose=whose, option="flow")


async def _parse(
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
    """Write the curves to `target` one by one. In one pickle, each side would hold them twice."""
    with os.fdopen(source, "rb") as file:
        meter = read_meter(file, options, progress=subprocesses.report, generating=generating)
    with os.fdopen(target, "wb") as file:
        for cups, curve in meter.curves.packed.items():
            _ = curve.summary  # which spares `serve` a pass over every reading
            pickle.dump((cups, curve), file)
        pickle.dump(None, file)
    return replace(meter, curves=Curves({}), bad_row_periods={})


def _curves_in(file: IO[bytes]) -> Iterator[tuple[str | None, Curve]]:
    while found := pickle.load(file):  # noqa: S301 - written by `_read`
        yield found
