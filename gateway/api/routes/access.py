"""Tokens, credentials and the audit log."""

from dataclasses import asdict

from fastapi import APIRouter

from gateway.api.dependencies import Id, TheCaller, TheGateway, TheHost
from gateway.api.paging import ById, Window
from gateway.api.schemas.access import (
    AuditOut,
    CallerOut,
    CredentialsIssued,
    TokenIn,
    TokenIssued,
    TokenOut,
)
from gateway.api.schemas.fields import Code, Line, Listing, Warned
from gateway.rules.access import Caller, Role
from gateway.rules.readings import Party
from gateway.services import access
from gateway.store.database import Row

router = APIRouter(tags=["access"])


@router.get("/me", response_model=CallerOut)
async def who_am_i(caller: TheCaller) -> Caller:
    return caller


@router.post("/tokens", status_code=201, response_model=TokenIssued)
async def create_token(gateway: TheGateway, caller: TheCaller, body: TokenIn) -> Row:
    """The token is shown only here."""
    return await access.create_token(gateway, caller, body.name, body.role, body.provider)


@router.get("/tokens", response_model=Listing[TokenOut])
async def list_tokens(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    role: Role | None = None,
    provider: Code | None = None,
    revoked: bool | None = None,
) -> Row:
    return page.of(await access.search_tokens(gateway, caller, page, role, provider, revoked), "id")


@router.delete("/tokens/{token_id}", response_model=TokenOut)
async def revoke_token(gateway: TheGateway, caller: TheCaller, token_id: Id) -> Row:
    return await access.revoke_token(gateway, caller, token_id)


def _add_credentials_routes(party: Party) -> None:
    path = f"/{party}s/{{code}}/credentials"

    @router.post(
        path, status_code=201, response_model=CredentialsIssued, name=f"issue_{party}_credentials"
    )
    async def issue(gateway: TheGateway, host: TheHost, caller: TheCaller, code: Code) -> Row:
        """Replace the MQTT password and the HTTP token. They are shown only here."""
        (issued,) = await access.issue_credentials(gateway, caller, party, [code])
        return asdict(issued) | {"warnings": await host.apply_logins()}

    @router.delete(path, name=f"revoke_{party}_credentials")
    async def revoke(gateway: TheGateway, host: TheHost, caller: TheCaller, code: Code) -> Warned:
        await access.revoke_credentials(gateway, caller, party, [code])
        return Warned(warnings=await host.apply_logins())


_add_credentials_routes(Party.SITE)
_add_credentials_routes(Party.PROVIDER)


@router.get("/audit", response_model=Listing[AuditOut])
async def list_audit_log(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    window: Window,
    actor: Line | None = None,
    action: Line | None = None,
    subject: Line | None = None,
) -> Row:
    return page.of(
        await access.search_audit(gateway, caller, page, window, actor, action, subject), "id"
    )
