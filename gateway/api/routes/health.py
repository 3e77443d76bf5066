"""Liveness, readiness and metrics. They need no token and name no site."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST

from gateway.api.dependencies import TheHost
from gateway.api.schemas.fields import Out
from gateway.services import metrics

router = APIRouter(tags=["health"])


class Readiness(Out):
    ready: bool
    checks: dict[str, str]


@router.get("/healthz")
async def liveness() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz", responses={503: {"model": Readiness}})
async def readiness(host: TheHost, response: Response) -> Readiness:
    """503, with the reason for each part, unless orders and readings can flow."""
    health = await host.health()
    ready = not any(health.values())
    response.status_code = 200 if ready else 503
    return Readiness(ready=ready, checks={part: fault or "ok" for part, fault in health.items()})


@router.get("/metrics", response_class=Response)
def prometheus_metrics() -> Response:
    return Response(metrics.exposition(), media_type=CONTENT_TYPE_LATEST)
