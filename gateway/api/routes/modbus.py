"""The Modbus templates that a site may name."""

from fastapi import APIRouter

from adapters.modbus.template import Template
from gateway.api.dependencies import TheGateway
from gateway.api.paging import ByCode
from gateway.api.schemas.fields import Listing
from gateway.core.database.connections import Row
from gateway.transports.modbus.transport import ModbusTransport

router = APIRouter(tags=["registry"])


class TemplateOut(Template):
    name: str


@router.get("/modbus-templates", response_model=Listing[TemplateOut])
async def list_modbus_templates(gateway: TheGateway, page: ByCode) -> Row:
    (modbus,) = gateway.each(ModbusTransport)
    found = sorted(modbus.templates.items())
    items = [t.model_dump() | {"name": name} for name, t in found if name > (page.after or "")]
    return page.of(items, "name")
