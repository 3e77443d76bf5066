"""Helpers for the pages that preview a plan before it is issued."""

import re
from decimal import Decimal
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

from dashboards.console.timeline import Timeline
from dashboards.console.visit import Visit
from gateway.activations.records import OrderView, PlannedActivation
from gateway.api import parsing
from gateway.api.schemas.activations import PlanIn
from gateway.core.database.connections import Row
from gateway.interruptibility.contracts import overview
from gateway.metering.rules.meter_readings import MAX_KW
from gateway.orders.rules.duties import Deliver
from gateway.orders.rules.verification import Flag

Body = TypeVar("Body", bound=BaseModel)
Mw = Annotated[Decimal, Field(gt=0, le=MAX_KW / 1000, decimal_places=6)]


def as_kw(mw: Decimal | None) -> Decimal | None:
    return None if mw is None else mw.scaleb(3)


def split_codes(text: str) -> list[str] | None:
    return re.findall(r"[^\s,;]+", text) or None


def dry_run(schema: type[Body], **fields: Any) -> Body:
    return validate(schema, **fields, dry_run=True)


def validate(schema: type[Body], **fields: Any) -> Body:
    """Check a request as the HTTP interface will when it is confirmed."""
    try:
        return schema.model_validate(fields)
    except ValidationError as invalid:
        raise parsing.invalid_request(parsing.faults_of(invalid.errors())) from None


async def page_values(visit: Visit, body: PlanIn, planned: PlannedActivation) -> Row:
    """Return a dry run's result, with the request that carries out that plan and no other."""
    request = body.model_dump(mode="json", exclude_none=True, exclude={"dry_run"})
    added = [order for order in planned.activation.orders if order.id is None]
    interruptions = [order for order in added if order.execution]
    reductions = [order for order in added if not order.execution]
    changed_ids = set(planned.changed_ids)
    return {
        "planned": planned,
        "activation": planned.activation,
        "hours_left": interruptions
        and await overview.hours_left(visit.gateway, visit.caller, interruptions),
        "timeline": Timeline.of(planned.activation),
        "added": added,
        "changed": [order for order in planned.activation.orders if order.id in changed_ids],
        "unverifiable": _units([o for o in reductions if Flag.PROGRAMME_MISSING in o.flags]),
        "unavailable": _units([order for order in added if order.unavailable]),
        "delivering": _units([order for order in added if isinstance(order.duty, Deliver)]),
        "partly_unavailable": _units([order for order in added if order.known_unavailable_kw]),
        "under_firm": _units(
            [o for o in added if o.counted_kw < o.reduce_kw - o.known_unavailable_kw]
        ),
        "request": request | {"plan": planned.plan},
    }


def _units(orders: list[OrderView]) -> list[str]:
    return list(dict.fromkeys(order.unit for order in orders))
