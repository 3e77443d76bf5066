"""What handlers are given: the gateway, the caller, and the runtime around them."""

import time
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
from gateway.core.errors import InvalidError, TooManyError, UnauthenticatedError
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, LATEST
from gateway.core.token_bucket import TokenBuckets
from gateway.registry import tokens, users

_BURST_SECONDS = 10


class Host(Protocol):
    """What the interface needs of the process that runs it."""

    async def apply_logins(self) -> list[Message]:
        """Bring the broker up to date with the stored logins. Return warnings."""

    async def health(self) -> dict[str, str | None]:
        """Return each part that should be working, with what is wrong with it, if anything."""


class RateLimit:
    """Limits each site's and each provider's requests, so that none can starve the operators.

    Each process keeps its own count. The gateway's own staff have no limit.
    """

    def __init__(self, per_second: int) -> None:
        self._per_second = per_second
        self._buckets = TokenBuckets[str](per_second, per_second * _BURST_SECONDS)
        self._refilled_at = time.monotonic()

    def admit(self, caller: Caller) -> None:
        sender = caller.site or caller.provider
        if sender is None or not self._per_second:
            return
        now = time.monotonic()
        self._buckets.refill(now - self._refilled_at)
        self._refilled_at = now
        if not self._buckets.take_one(sender):
            raise TooManyError("too_many_requests", sender=sender, per_second=self._per_second)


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
