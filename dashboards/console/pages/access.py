"""Users, tokens, one's own account, and the audit log."""

from datetime import date

from fastapi import Response

from dashboards.console.listing import NewestFirst, days
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.api.schemas.fields import Line
from gateway.core.access import Role
from gateway.core.database.connections import Page
from gateway.registry import tokens, users

router = page_router()

MENU = (
    MenuEntry(410, "/users", "Users and tokens", [Role.AUDITOR]),
    MenuEntry(420, "/audit", "Audit log", [Role.AUDITOR]),
)


@router.get("/account")
async def account(visit: TheVisit) -> Response:
    return visit.page("account.html")


@router.get("/users")
async def users_and_tokens(visit: TheVisit, page: NewestFirst, revoked: bool = False) -> Response:
    found = await tokens.search_tokens(visit.gateway, visit.caller, page, None, None, revoked)
    return visit.page(
        "users.html",
        users=await users.search(visit.gateway, visit.caller, Page(limit=10_000)),
        tokens=page.of(found, "id"),
        revoked=revoked,
    )


@router.get("/audit")
async def audit_log(
    visit: TheVisit,
    page: NewestFirst,
    actor: Line | None = None,
    action: Line | None = None,
    subject: Line | None = None,
    day: date | None = None,
) -> Response:
    filters = {"actor": actor, "action": action, "subject": subject}
    found = await tokens.search_audit(
        visit.gateway, visit.caller, page, days(day, day), **filters, brief=True
    )
    return visit.page("audit.html", entries=page.of(found, "id"), day=day, filters=filters)
