"""What every page shares: errors as pages, security headers, and remembered preferences."""

from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from fastapi.routing import APIRoute

from dashboards.console.visit import PREFERENCES, Guest, preference
from gateway.api import parsing, problems, sessions
from gateway.core.database.connections import OUTAGES
from gateway.core.errors import RelevoError, UnauthenticatedError, UnavailableError

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_YEAR_SECONDS = 365 * 86400
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute, include_in_schema=False)


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Handler:
        handler = super().get_route_handler()

        async def answer(request: Request) -> Response:
            response = await _page_or_error(handler, _without_blanks(request))
            for name, value in _HEADERS.items():
                response.headers.setdefault(name, value)
            for name in PREFERENCES:
                if name in request.query_params and (choice := preference(request, name)):
                    sessions.set_cookie(request, response, name, choice, _YEAR_SECONDS)
            return response

        return answer


def _without_blanks(request: Request) -> Request:
    """Drop empty query parameters, which a form sends for filters that were left blank."""
    given = [(name, value) for name, value in request.query_params.multi_items() if value.strip()]
    request.scope["query_string"] = urlencode(given).encode()
    return Request(request.scope, request.receive)


async def _page_or_error(handler: Handler, request: Request) -> Response:
    try:
        return await handler(request)
    except UnauthenticatedError:
        wanted = Guest(request).url() if request.method == "GET" else "/"
        return RedirectResponse(f"/login?{urlencode({'next': wanted})}", 303)
    except RequestValidationError as invalid:
        error: RelevoError = parsing.invalid_request(parsing.faults_of(invalid.errors()))
    except RelevoError as refusal:
        error = refusal
    except OUTAGES:
        error = UnavailableError("database_unavailable.page")
    visitor: Guest = getattr(request.state, "visit", None) or Guest(request)
    status = problems.status_of(error)
    return visitor.page("error.html", status, status=status, error=error)
