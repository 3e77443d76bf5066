"""Logging in and out."""

import re
import secrets
from urllib.parse import parse_qsl

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from dashboards.console.visit import Guest, TheGuest, TheVisit, page_router
from gateway.api import problems, sessions
from gateway.api.dependencies import TheGateway
from gateway.api.schemas.fields import USER_NAME_PATTERN
from gateway.core.errors import RelevoError
from gateway.registry import users

router = page_router()

_FORM_COOKIE = "login"  # ties the form to this browser, so no other site can log it in
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")
_LONGEST_PASSWORD = 200


@router.get("/login")
async def login_form(guest: TheGuest) -> Response:
    return _form(guest)


@router.post("/login")
async def log_in(guest: TheGuest, gateway: TheGateway, request: Request) -> Response:
    form = await _fields(request)
    name = form.get("name", "").strip().lower()
    try:
        sessions.require_csrf(sessions.cookie(request, _FORM_COOKIE), form.get("csrf"))
        secret = await users.log_in(
            gateway,
            name if re.fullmatch(USER_NAME_PATTERN, name) else "",
            form.get("password", "")[:_LONGEST_PASSWORD],
            sessions.address_of(request),
        )
    except RelevoError as error:
        return _form(guest, name, error)
    wanted = request.query_params.get("next", "/")
    response = RedirectResponse(wanted if _LOCAL_PATH.fullmatch(wanted) else "/", 303)
    sessions.set_cookie(request, response, sessions.SESSION, secret)
    return response


@router.post("/logout")
async def log_out(visit: TheVisit, request: Request) -> Response:
    secret = sessions.cookie(request, sessions.SESSION) or ""
    sessions.require_csrf(secret, (await _fields(request)).get("csrf"))
    await users.log_out(visit.gateway, visit.caller, secret)
    response = RedirectResponse("/login", 303)
    sessions.set_cookie(request, response, sessions.SESSION, "", max_age=0)
    return response


def _form(guest: Guest, name: str = "", error: RelevoError | None = None) -> Response:
    secret = sessions.cookie(guest.request, _FORM_COOKIE) or secrets.token_urlsafe(16)
    status = problems.status_of(error) if error else 200
    csrf = sessions.csrf_token(secret)
    response = guest.page("login.html", status, name=name, error=error, csrf=csrf)
    sessions.set_cookie(guest.request, response, _FORM_COOKIE, secret)
    return response


async def _fields(request: Request) -> dict[str, str]:
    return dict(parse_qsl((await request.body()).decode(errors="replace")))
