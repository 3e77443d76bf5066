"""What handlers are given: the gateway, the caller, and the runtime around them."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Protocol

from fastapi import Depends, Path, Query, Request
from fastapi.dependencies.models import Dependant
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from gateway.api import sessions
from gateway.api.schemas.fields import MAX_ID
from gateway.core.access import Caller
from gateway.core.context import Gateway, set_party
from gateway.core.errors import InvalidError, UnauthenticatedError
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, LATEST
from gateway.registry import tokens, users


class Host(Protocol):
    """What the interface needs of the process that runs it."""

    async def apply_logins(self) -> list[Message]:
        """Bring the broker up to date with the stored logins. Give warnings."""

    async def health(self) -> dict[str, str | None]:
        """Return each part that should be working, with what is wrong with it, if anything."""


async def _gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


async def _host(request: Request) -> Host:
    host: Host = request.app.state.host
    return host


TheGateway = Annotated[Gateway, Depends(_gateway)]
TheHost = Annotated[Host, Depends(_host)]


async def authenticate(
    request: Request,
    gateway: TheGateway,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
) -> Caller:
    """Identify the caller by token or session. `request.state.authenticate` checks it again."""
    if bearer:
        check = partial(tokens.authenticate, gateway, bearer.credentials)
    elif secret := sessions.cookie(request, sessions.SESSION):
        if request.method != "GET":
            sessions.require_csrf(secret, request.headers.get(sessions.CSRF_HEADER))
        check = partial(users.authenticate, gateway, secret)
    else:
        raise UnauthenticatedError("no_token")
    request.state.authenticate = check
    caller = await check()
    request.app.state.rate_limit.admit(caller)
    set_party(caller)
    return caller


TheCaller = Annotated[Caller, Depends(authenticate)]
Id = Annotated[int, Path(ge=0, le=MAX_ID)]
AnyId = Annotated[int | None, Query(ge=0, le=MAX_ID)]
Year = Annotated[int, Path(ge=EARLIEST.year, lt=LATEST.year)]


async def refuse_unknown_parameters(request: Request) -> None:
    """Refuse unknown parameters, so that a mistyped filter or `dry_run` is not taken as absent."""
    if not request.query_params:
        return
    known = set(_parameters(request.scope["route"].dependant))
    if unknown := sorted(set(request.query_params) - known):
        takes = sorted(known) or Message("http.no_parameters")
        raise InvalidError("unknown_parameter", name=unknown[0][:64], takes=takes)


def _parameters(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for dependency in dependant.dependencies:
        yield from _parameters(dependency)
