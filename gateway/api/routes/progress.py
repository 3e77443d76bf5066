"""How an order is going."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from gateway.activations import progress
from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.schemas.fields import Out
from gateway.orders.rules.progress import Outlook, Progress

router = APIRouter(tags=["orders"])


class DrawOut(Out):
    start: datetime
    end: datetime
    busbar_kw: float | None = Field(description="Null unless every site is known.")
    known_kw: float | None = Field(description="The sum of the sites that are known.")
    sites_unknown: int


class QuarterProgressOut(Out):
    start: datetime
    end: datetime
    programme_kw: float | None
    ceiling_kw: float | None
    draw: DrawOut | None = Field(description="Null until the quarter-hour has ended.")


class ProgressOut(Out):
    outlook: Outlook
    allowance_kwh: float
    spent_kwh: float | None = Field(description="The shortfall of the quarter-hours that ended.")
    spent_percent: float | None = Field(description="Of the allowance: 100 fails.")
    projected_kwh: float | None = Field(
        description="The shortfall at the end, if the unit stays as far from its ceiling as now."
    )
    projected_percent: float | None
    complete: bool = Field(description="If not, the figures take what is unknown at nothing.")
    quarters: list[QuarterProgressOut]
    samples: list[DrawOut] = Field(description="Power in the quarter-hour that is running.")


@router.get("/orders/{order_id}/progress", response_model=ProgressOut)
async def get_progress(gateway: TheGateway, caller: TheCaller, order_id: Id) -> Progress:
    """The allowance spent so far, and where the order is heading. A guide, never a verdict."""
    return await progress.get(gateway, caller, order_id)
