"""The page that a message's link opens. It needs no login, and only its form changes anything."""

from dataclasses import dataclass
from urllib.parse import parse_qs

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from dashboards.console.visit import Guest, TheGuest, page_router, preference
from dashboards.console.wording import Wording
from gateway.api.dependencies import TheGateway
from gateway.core.database.queues import party
from gateway.core.messages import Language
from gateway.monitoring.notifications import links
from gateway.monitoring.notifications.rules.wording import terms

router = page_router()

_HEADERS = {"Referrer-Policy": "no-referrer", "X-Robots-Tag": "noindex"}
_PARTY = "links"  # strangers share a few connections


@dataclass(frozen=True, slots=True)
class _Contact(Guest):
    language: Language

    @property
    def wording(self) -> Wording:
        chosen = preference(self.request, "lang") or self.language
        return Wording("en" if chosen == "en" else "es")


@router.api_route("/ack/{secret}", methods=["GET", "HEAD"])
async def show(guest: TheGuest, gateway: TheGateway, secret: str) -> Response:
    party.set(_PARTY)
    link = await links.get(gateway, secret)
    visitor = _Contact(guest.request, link.language) if link else guest
    status = 200 if link else 404
    response = visitor.page("notifications/acknowledge.html", status, link=link, terms=terms)
    response.headers.update(_HEADERS)
    return response


@router.post("/ack/{secret}")
async def confirm(guest: TheGuest, gateway: TheGateway, request: Request, secret: str) -> Response:
    """The field `order` is an id, or `all`. Without it, as from a scanner, nothing is done."""
    party.set(_PARTY)
    chosen = parse_qs((await request.body()).decode(errors="replace")).get("order", [])
    if link := await links.get(gateway, secret):
        ids = [each.order.id for each in link.orders]
        if wanted := [each for each in ids if "all" in chosen or str(each) in chosen]:
            await links.acknowledge(gateway, secret, wanted)
    return RedirectResponse(guest.url(), 303)
