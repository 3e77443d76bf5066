"""Bodies: their size limits, and those that may be JSON or a file."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict, replace
from email.message import Message as HeaderMessage
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Annotated, Any, NamedTuple, TypeVar

from fastapi import Depends, Request
from pydantic import BaseModel, ValidationError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapters.files import ProgrammeFile, ReadOptions, archives, read_programme
from adapters.files.editions import edition_of
from gateway.api.problems import faults_of, invalid_request
from gateway.api.schemas.fields import Line
from gateway.api.schemas.planning import ProgrammeIn
from gateway.rules.errors import InvalidError, TooLargeError
from gateway.rules.programmes import ProgrammePeriod
from gateway.store.uploads import File

MIB = 2**20
JSON_BYTES = 2 * MIB
TABLE_BYTES = 32 * MIB  # programmes, sites, stress hours
METER_FILE_BYTES = archives.LIMITS.size_bytes

_LIMIT = "relevo.body_limit"

Model = TypeVar("Model", bound=BaseModel)
T = TypeVar("T")


class Programme(NamedTuple):
    periods: Sequence[ProgrammePeriod]
    warnings: list[str]
    how: Mapping[str, Any]


class LimitBodies:
    """Stops reading a body at its limit. A route that takes files raises it, once authenticated."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        declared = int(dict(scope["headers"]).get(b"content-length", 0))
        limit = scope[_LIMIT] = [JSON_BYTES]
        size = 0

        async def limited() -> Message:
            nonlocal size
            _require_within(declared, limit[0])
            message = await receive()
            size += len(message.get("body", b""))
            _require_within(size, limit[0])
            return message

        await self._app(scope, limited, send)


async def read(request: Request, most_bytes: int) -> bytes:
    _expect_file(request, most_bytes)
    return await request.body()


@asynccontextmanager
async def spooled(
    request: Request, most_bytes: int, progress: Callable[[float], None]
) -> AsyncIterator[Path]:
    """Take a body into a temporary file."""
    _expect_file(request, most_bytes)
    declared = int(request.headers.get("content-length", 0))
    with NamedTemporaryFile(prefix="relevo-upload-") as file:
        async for block in request.stream():
            await asyncio.to_thread(file.write, block)
            if declared:
                progress(file.tell() / declared)
        file.flush()
        yield Path(file.name)


async def json_or_file(
    request: Request,
    model: type[Model],
    reader: Callable[[bytes], T],
    options: ReadOptions | None = None,
) -> tuple[Model, None] | tuple[T, File]:
    """Tell the two apart by content, and parse off the event loop."""
    body = await read(request, TABLE_BYTES)
    if not body.lstrip().startswith(b"{"):
        return await asyncio.to_thread(reader, body), as_file(body, options)
    try:
        return await asyncio.to_thread(model.model_validate_json, body), None
    except ValidationError as error:
        raise invalid_request(faults_of(error.errors(include_input=False))) from None


async def programme(
    request: Request,
    options: ReadOptions,
    series: str | None,
    code: str,
    read: Callable[[bytes, ReadOptions, str], ProgrammeFile] = read_programme,
) -> tuple[Programme, File | None]:
    """Of an XML file's many series, that with this code is read, unless `series` names another."""
    options = replace(options, series=series)
    given, file = await json_or_file(
        request, ProgrammeIn, lambda data: read(data, options, code), options
    )
    if isinstance(given, ProgrammeIn):
        return Programme([ProgrammePeriod(p.period, p.kw) for p in given.periods], [], {}), file
    return Programme(given.periods, given.warnings, given.how), file


def validated(
    model: type[Model], rows: Iterable[tuple[int, dict[str, Any]]]
) -> list[tuple[int, Model]]:
    """Check a file's rows as if they had come as JSON. Faults are given by line."""
    checked, faults = [], []
    for line, fields in rows:
        try:
            checked.append((line, model.model_validate(fields)))
        except ValidationError as error:
            faults += faults_of(error.errors(include_input=False), line)
    if faults:
        raise invalid_request(faults)
    return checked


def as_file(body: bytes | Path, options: ReadOptions | None) -> File:
    """Of the file's name, only its edition is kept: the rest does not change how it is read."""
    given = asdict(options) if options else {}
    if edition := edition_of(given.pop("filename", None) or ""):
        given["filename"] = f"{edition.name}.{edition.version}"
    return File(body, {name: value for name, value in given.items() if value})


def documented(model: type[BaseModel] | None, *, file: bool = True) -> dict[str, Any]:
    """The OpenAPI description of a body that the handler reads itself."""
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
        raise InvalidError(
            "multipart_body", "Send the file itself as the body, as curl --data-binary @FILE does."
        )


def _require_within(size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(
            "body_too_large",
            f"The body is over this route's limit of {limit // MIB} MiB. Send it in parts.",
        )
