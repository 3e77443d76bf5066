"""Every error leaves as an RFC 9457 problem, with a stable code and what to change."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from gateway.api.parsing import MOST_FAULTS, faults_of, invalid_request
from gateway.api.schemas.fields import FaultOut, Out
from gateway.core import errors
from gateway.core.database.connections import OUTAGES
from gateway.core.errors import RelevoError
from gateway.core.messages import Message

MEDIA_TYPE = "application/problem+json"

_STATUS = {
    errors.UnauthenticatedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.TooLargeError: 413,
    errors.InvalidError: 422,
    errors.TooManyError: 429,
    errors.UnavailableError: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
_CODES = {400: "unreadable_body", 404: "not_found", 405: "method_not_allowed", 408: "body_stalled"}

log = structlog.get_logger()


class Problem(Out):
    type: str
    title: str
    status: int
    code: str
    detail: Message
    errors: tuple[FaultOut, ...] = ()


def install(app: FastAPI) -> None:
    app.add_exception_handler(RelevoError, _relevo_error)
    app.add_exception_handler(RequestValidationError, _validation_error)
    app.add_exception_handler(HTTPException, _http_error)
    app.add_exception_handler(ClientDisconnect, _disconnect)
    for outage in OUTAGES:
        app.add_exception_handler(outage, _outage)
    app.add_exception_handler(Exception, _bug)


def problem(
    status: int,
    code: str,
    detail: Message,
    headers: Mapping[str, str] | None = None,
    /,
    **more: Any,
) -> Response:
    title = HTTPStatus(status).phrase
    body = {"type": "about:blank", "title": title, "status": status, "code": code, "detail": detail}
    return Response(json.dumps(more | body, default=str), status, headers, MEDIA_TYPE)


def status_of(error: RelevoError) -> int:
    return next((status for kind, status in _STATUS.items() if isinstance(error, kind)), 422)


def _relevo_error(_request: Request, error: Exception) -> Response:
    assert isinstance(error, RelevoError)
    status = status_of(error)
    headers = _HEADERS.get(status)
    faults = {"errors": [asdict(f) for f in error.faults[:MOST_FAULTS]]} if error.faults else {}
    return problem(status, error.code, error.message, headers, **error.facts, **faults)


def _validation_error(request: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    return _relevo_error(request, invalid_request(faults_of(error.errors())))


def _http_error(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    if isinstance(error.__cause__, RelevoError):  # FastAPI wraps what reading a body raises
        return _relevo_error(request, error.__cause__)
    code = _CODES.get(error.status_code)
    detail = Message(f"http.status_{code}") if code else Message.verbatim(error.detail)
    return problem(error.status_code, code or "http_error", detail, error.headers)


def _disconnect(_request: Request, _error: Exception) -> Response:
    return problem(400, "incomplete_body", Message("http.incomplete_body"))


def _outage(request: Request, error: Exception) -> Response:
    log.warning("database unavailable", path=request.url.path, error=repr(error))
    return problem(
        503, "database_unavailable", Message("http.database_unavailable"), {"Retry-After": "2"}
    )


def _bug(_request: Request, _error: Exception) -> Response:
    return problem(500, "internal_error", Message("http.internal_error"))
