"""What the pages that try a plan before it is issued share."""

from decimal import Decimal
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationError

from dashboards.console.timeline import Timeline
from gateway.api import problems
from gateway.api.schemas.activations import PlanIn
from gateway.rules.metering import MAX_KW
from gateway.rules.verification import Flag
from gateway.store.database import Row

Body = TypeVar("Body", bound=PlanIn)
Mw = Annotated[Decimal, Field(gt=0, le=MAX_KW / 1000, decimal_places=6)]


def as_kw(mw: Decimal | None) -> Decimal | None:
    return None if mw is None else mw.scaleb(3)


def dry_run(schema: type[Body], **fields: Any) -> Body:
    """Check a request as the HTTP interface will when it is confirmed."""
    try:
        return schema.model_validate(fields | {"dry_run": True})
    except ValidationError as invalid:
        raise problems.invalid_request(problems.faults_of(invalid.errors())) from None


def shown(body: PlanIn, planned: Row) -> Row:
    """A dry run's result, with the request that carries out that plan and no other."""
    request = body.model_dump(mode="json", exclude_none=True, exclude={"dry_run"})
    added = [order for order in planned["orders"] if order["id"] is None]
    changed_ids = set(planned["changed_ids"])
    return {
        "activation": planned,
        "timeline": Timeline.of(planned),
        "added": added,
        "changed": [order for order in planned["orders"] if order["id"] in changed_ids],
        "unverifiable": _units([order for order in added if _lacks_programme(order)]),
        "unavailable": _units([order for order in added if order["unavailable"]]),
        "delivering": _units([order for order in added if order["generator"]]),
        "under_firm": _units([o for o in added if o["counted_kw"] < o["reduce_kw"]]),
        "request": request | {"plan": planned["plan"]},
    }


def _lacks_programme(order: Row) -> bool:
    return Flag.PROGRAMME_MISSING in order["flags"]


def _units(orders: list[Row]) -> list[str]:
    return list(dict.fromkeys(order["unit"] for order in orders))
