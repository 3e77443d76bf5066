"""Bodies: their size limits, and those that may be JSON or a file."""

import asyncio
import io
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext
from dataclasses import asdict, replace
from email.message import Message as HeaderMessage
from functools import partial
from tempfile import TemporaryFile
from typing import IO, Annotated, Any, TypeVar

from fastapi import Depends, Request
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.types import Message as AsgiMessage

from adapters.files.meters.precedence import edition_of
from adapters.files.programme import read_programme
from adapters.files.programme_builder import ProgrammeFile
from adapters.tables import archives
from adapters.tables.options import ReadOptions
from gateway.api import patience
from gateway.api.parsing import from_json
from gateway.api.schemas.fields import Line
from gateway.api.schemas.planning import ProgrammeIn
from gateway.core import subprocesses
from gateway.core.database.queues import party_slot
from gateway.core.errors import InvalidError, TooLargeError
from gateway.core.pacing import paced
from gateway.core.store.uploads import File
from gateway.metering.meter_files import reader as meter_reader
from gateway.schedules.rules.programmes import ProgrammePeriod

MIB = 2**20
JSON_BYTES = 2 * MIB
TABLE_BYTES = 32 * MIB  # programmes, sites, stress hours
METER_FILE_BYTES = archives.LIMITS.size_bytes

_OPENS_JSON = re.compile(rb"\s*\{")
_LIMIT = "relevo.body_limit"

Model = TypeVar("Model", bound=BaseModel)
T = TypeVar("T")


class LimitBodies:
    """Stops reading a body at its limit, or when it stalls or only trickles.

    A route that takes files raises the limit, once authenticated.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        declared = int(dict(scope["headers"]).get(b"content-length", 0))
        limit = scope[_LIMIT] = [JSON_BYTES]
        size, seconds_left, is_whole = 0, patience.SECONDS, False

        async def limited() -> AsgiMessage:
            nonlocal size, seconds_left, is_whole
            if is_whole:
                return await receive()  # which now waits for the client to leave
            _require_within(declared, limit[0])
            since = time.monotonic()
            try:
                async with asyncio.timeout(seconds_left):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, headers={"Connection": "close"}) from None
            came, is_whole = len(message.get("body", b"")), not message.get("more_body")
            seconds_left += came / patience.LEAST_BYTES_PER_SECOND - (time.monotonic() - since)
            seconds_left = min(seconds_left, patience.SECONDS)
            _require_within(size := size + came, limit[0])
            return message

        await self._app(scope, limited, send)


async def read(request: Request, most_bytes: int) -> bytes:
    _expect_file(request, most_bytes)
    return await request.body()


@asynccontextmanager
async def spooled(
    request: Request, most_bytes: int, progress: Callable[[float], None]
) -> AsyncIterator[IO[bytes]]:
    """Take a body into a temporary file. It has no name, so not even a kill leaves it behind."""
    _expect_file(request, most_bytes)
    declared = int(request.headers.get("content-length", 0))
    with TemporaryFile() as file:
        async for block in request.stream():
            await asyncio.to_thread(file.write, block)
            if declared:
                progress(file.tell() / declared)
        file.flush()
        yield file


@asynccontextmanager
async def in_turn(request: Request) -> AsyncIterator[None]:
    """Take a party's large tables two at a time, once they have arrived, which bounds memory."""
    is_large = meter_reader.is_large(io.BytesIO(await read(request, TABLE_BYTES)))
    async with party_slot("tables", 2) if is_large else nullcontext():
        yield


async def json_or_file(
    request: Request,
    model: type[Model],
    reader: Callable[[bytes], T],
    options: ReadOptions | None = None,
) -> tuple[Model, None] | tuple[T, File]:
    """Tell the two apart by content, and parse off the event loop. `reader` must pickle."""
    body = await read(request, TABLE_BYTES)
    is_large = meter_reader.is_large(io.BytesIO(body))
    run: Callable[..., Awaitable[Any]] = subprocesses.run if is_large else asyncio.to_thread
    if _OPENS_JSON.match(body):
        return await run(partial(from_json, model, body)), None
    return await run(partial(reader, body)), as_file(body, options)


async def programme(
    request: Request,
    options: ReadOptions,
    series: str | None,
    code: str,
    read: Callable[..., ProgrammeFile] = read_programme,
) -> tuple[ProgrammeFile, File | None]:
    """Read a programme. Of an XML file's series, take that named by `series`, or else `code`."""
    options = replace(options, series=series)
    reader = partial(read, options=options, unit_code=code)
    given, file = await json_or_file(request, ProgrammeIn, reader, options)
    if isinstance(given, ProgrammeIn):
        periods = [ProgrammePeriod(p.period, p.kw) async for p in paced(given.periods)]
        return ProgrammeFile(periods, [], {}), file
    return given, file


def as_file(body: bytes | IO[bytes], options: ReadOptions | None) -> File:
    """Record a file and its options. Of its name, only the edition changes how it is read."""
    given = asdict(options) if options else {}
    if edition := edition_of(given.pop("filename", None) or ""):
        given["filename"] = f"{edition.name}.{edition.version}"
    return File(body, {name: value for name, value in given.items() if value})


def documented(model: type[BaseModel] | None, *, file: bool = True) -> dict[str, Any]:
    """Return the OpenAPI description of a body that the handler reads itself."""
    content: dict[str, Any] = {"text/csv": {"schema": {"type": "string"}}} if file else {}
    if model:
        schema = model.model_json_schema()
        content = {
            "application/json": {"schema": _inlined(schema, schema.pop("$defs", {}))}
        } | content
    return {"requestBody": {"required": True, "content": content}}


async def _read_options(
    timezone: Line | None = None,
    label: Line | None = None,
    column: Line | None = None,
    unit: Line | None = None,
    cups: Line | None = None,
    decimal: Line | None = None,
    date_order: Line | None = None,
    interval_minutes: Line | None = None,
    repeated_hour: Line | None = None,
    sheet: Line | None = None,
) -> ReadOptions:
    return ReadOptions(
        *(timezone, label, column, unit, cups, decimal, date_order, interval_minutes),
        repeated_hour=repeated_hour,
        sheet=sheet,
    )


FileOptions = Annotated[ReadOptions, Depends(_read_options)]


async def _meter_options(
    request: Request,
    options: FileOptions,
    filename: Line | None = None,
    flow: Line | None = None,
    cumulative: Line | None = None,
) -> ReadOptions:
    headers = HeaderMessage()
    headers["content-disposition"] = request.headers.get("content-disposition", "")
    name = filename or headers.get_filename()
    return replace(options, filename=name, flow=flow, cumulative=cumulative)


MeterOptions = Annotated[ReadOptions, Depends(_meter_options)]


def _inlined(schema: Any, definitions: dict[str, Any]) -> Any:
    if isinstance(schema, list):
        return [_inlined(item, definitions) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return _inlined(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    return {key: _inlined(value, definitions) for key, value in schema.items()}


def _expect_file(request: Request, most_bytes: int) -> None:
    request.scope[_LIMIT][0] = most_bytes
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InvalidError("multipart_body")


def _require_within(size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError("body_too_large", limit=limit // MIB)
