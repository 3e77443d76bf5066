"""What every page shares: who is looking and in which language, errors, and security headers."""

from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any, NamedTuple
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute

from dashboards.console.rendering import render
from dashboards.console.wording import LANGUAGES, Wording
from gateway.api import parsing, problems, sessions
from gateway.api.dependencies import TheGateway
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, set_party
from gateway.core.database.connections import OUTAGES
from gateway.core.errors import RelevoError, UnauthenticatedError, UnavailableError
from gateway.core.working_days import madrid_day
from gateway.registry import credentials, users

PREFERENCES = {"lang": LANGUAGES, "theme": ("auto", "light", "dark")}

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


class MenuEntry(NamedTuple):
    """A link in the side menu. A page module lists its own in `MENU`."""

    place: int  # its hundreds choose the section: 2 for `word.menu.2` in the catalogue
    path: str
    label: str  # in English; its Spanish is in the catalogue, with the context "menu"
    roles: Sequence[Role] = tuple(Role)


def preference(request: Request, name: str) -> str | None:
    choices = (request.query_params.get(name), sessions.cookie(request, name))
    return next((choice for choice in choices if choice in PREFERENCES[name]), None)


@dataclass(frozen=True, slots=True)
class Guest:
    """A visitor who need not have logged in. A guest's pages need nothing from the database."""

    request: Request

    @property
    def wording(self) -> Wording:
        accepted = self.request.headers.get("accept-language", "").lower()
        wanted = preference(self.request, "lang") or accepted
        return Wording("en" if wanted.startswith("en") else "es")

    def page(self, template: str, /, status_code: int = 200, **values: Any) -> HTMLResponse:
        state = self.request.app.state
        common = {
            "visit": self,
            "signed_in": isinstance(self, Visit),
            "sandbox": state.gateway.sandbox,
            "parameters": state.gateway.order_settings,
            "theme": preference(self.request, "theme") or "auto",
            "assets": state.console_assets,
        }
        html = render(template, self.wording.language, **common | values)
        return HTMLResponse(html, status_code)

    def url(self, **changes: object) -> str:
        """Return this page's address with some parameters changed. None removes one."""
        dropped = {*changes, *PREFERENCES}
        kept = [pair for pair in self.request.query_params.multi_items() if pair[0] not in dropped]
        query = urlencode(kept + [(k, str(v)) for k, v in changes.items() if v is not None])
        return f"{self.request.url.path}?{query}" if query else self.request.url.path


@dataclass(frozen=True, slots=True)
class Visit(Guest):
    """Someone who has logged in."""

    gateway: Gateway
    caller: Caller
    now: datetime
    csrf_token: str
    review_due_since: datetime | None = None  # of credentials, after a restore

    def may(self, *roles: str) -> bool:
        """Say whether to offer an action of these roles. The use case decides if it is allowed."""
        return self.caller.role is Role.ADMIN or self.caller.role in roles

    @property
    def today(self) -> date:
        return madrid_day(self.now)

    @property
    def menu(self) -> list[MenuEntry]:
        return [entry for entry in self.request.app.state.console_menu if self.may(*entry.roles)]


async def _guest(request: Request) -> Guest:
    return Guest(request)


async def _visit(request: Request, gateway: TheGateway) -> Visit:
    secret = sessions.cookie(request, sessions.SESSION) or ""
    caller = await users.authenticate(gateway, secret)
    set_party(caller)
    now = (await gateway.read_clock())["now"]
    due_since = None
    if caller.role in (Role.ADMIN, Role.AUDITOR, Role.OPERATOR):
        due_since = await credentials.review_due_since(gateway, caller)
    visit = Visit(request, gateway, caller, now, sessions.csrf_token(secret), due_since)
    request.state.visit = visit
    return visit


TheGuest = Annotated[Guest, Depends(_guest)]
TheVisit = Annotated[Visit, Depends(_visit)]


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
