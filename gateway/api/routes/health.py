"""Liveness, readiness and metrics. They need no token and name no site."""

import asyncio

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.security.utils import get_authorization_scheme_param
from prometheus_client import CONTENT_TYPE_LATEST

from gateway.api.dependencies import Host, TheGateway, TheHost
from gateway.api.schemas.fields import Out
from gateway.core import members, metrics
from gateway.core.context import Gateway
from gateway.monitoring.gauges import Gauges

router = APIRouter(tags=["health"])


class Readiness(Out):
    ready: bool
    checks: dict[str, str]


def create_app(gateway: Gateway, host: Host) -> FastAPI:
    """Serve these routes alone. The whole installation's figures are left to the `api` role."""
    app = FastAPI(openapi_url=None)
    app.state.gateway, app.state.host, app.state.gauges = gateway, host, None
    app.include_router(router)
    return app


@router.get("/healthz")
async def liveness() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", responses={503: {"model": Readiness}})
async def readiness(host: TheHost, response: Response) -> Readiness:
    """503, with the reason for each part, unless orders and readings can flow."""
    health = await host.health()
    ready = members.is_ready(health)
    response.status_code = 200 if ready else 503
    return Readiness(ready=ready, checks={part: fault or "ok" for part, fault in health.items()})


@router.get("/metrics", response_class=Response)
async def prometheus_metrics(request: Request, gateway: TheGateway, host: TheHost) -> Response:
    """Only a staff token is told need and shortfall. Figures that are unknown are absent."""
    scheme, token = get_authorization_scheme_param(request.headers.get("Authorization"))
    bearer = token if scheme.lower() == "bearer" else None
    state = request.app.state
    if not hasattr(state, "gauges"):
        state.gauges = Gauges(gateway)
    reading = state.gauges.read(bearer) if state.gauges else asyncio.sleep(0, [])
    health, figures = await asyncio.gather(host.health(), reading)
    ready = metrics.READY.by_label({part: int(not fault) for part, fault in health.items()})
    known = [ready] if health["database"] else [ready, *figures]
    text = await asyncio.to_thread(metrics.exposition, known)
    return Response(text, media_type=CONTENT_TYPE_LATEST)
