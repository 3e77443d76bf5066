"""Puts the HTTP interface together."""

import json
import pkgutil
import time
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from gateway.api import problems, routes
from gateway.api.bodies import LimitBodies
from gateway.api.dependencies import Host, RateLimit, authenticate, refuse_unknown_parameters
from gateway.api.routes import clock, health
from gateway.core.context import Gateway
from gateway.core.pacing import FairQueue
from gateway.metering.ingest.throttle import Throttle
from gateway.metering.meter_files.progress import Imports
from gateway.monitoring.feed import Feed

PREFIX = "/api/v1"

_PROBLEM = {
    "description": "An RFC 9457 problem.",
    "model": problems.Problem,
    "content": {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
}
# Pydantic tells apart models that share a class name by their module's path, which is internal
# and may change. These are their fixed names in OpenAPI.
_PUBLISHED_NAMES = {
    "metering__meter_files__progress__Stage": "services__imports__Stage",
    "settlement__rules__statements__Stage": "rules__statements__Stage",
    "schemas__settlement__statements__VersionOut": "schemas__settlement__VersionOut",
    "schemas__capacity__participation__ConfirmationIn": "schemas__standing__ConfirmationIn",
}


def create_app(*, sandbox: bool) -> FastAPI:
    """Build the HTTP interface, which answers once it is attached to a gateway."""
    app = FastAPIOffline(
        title="Relevo",
        summary="The gateway for demand in Spain's capacity market.",
        version=version("relevo-gateway"),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.add_middleware(LimitBodies)
    problems.install(app)

    found = pkgutil.walk_packages(routes.__path__, f"{routes.__name__}.")
    modules = [import_module(each.name) for each in found if not each.ispkg]
    routers = [module.router for module in modules if module is not health]
    if sandbox:
        routers.append(clock.sandbox_router)
    for router in routers:
        app.include_router(
            router,
            prefix=PREFIX,
            dependencies=[Depends(authenticate), Depends(refuse_unknown_parameters)],
            responses={"4XX": _PROBLEM, "503": _PROBLEM},
        )
    app.include_router(health.router)
    describe = app.openapi
    app.openapi = cache(lambda: _with_published_names(describe()))  # type: ignore[method-assign]
    return app


def attach(app: FastAPI, gateway: Gateway, host: Host) -> None:
    app.state.gateway, app.state.host = gateway, host
    app.state.rate_limit = RateLimit(gateway.limits.requests_per_second)
    app.state.feed = Feed(gateway)
    app.state.imports = Imports()
    app.state.throttle = Throttle(gateway, time.monotonic())
    app.state.large_telemetry = FairQueue()


def _with_published_names(document: dict[str, Any]) -> dict[str, Any]:
    text = json.dumps(document)
    for internal, published in _PUBLISHED_NAMES.items():
        text = text.replace(internal, published)
    return dict(json.loads(text))
