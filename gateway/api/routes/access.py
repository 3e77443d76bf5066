"""Tokens, credentials, the audit log and the console's users."""

from dataclasses import asdict
from typing import Annotated, Literal

from fastapi import APIRouter, Header, Query, Request, Response

from adapters.tables.export import defuse
from gateway.api import sessions
from gateway.api.answers import encoder
from gateway.api.dependencies import Id, TheCaller, TheGateway, TheHost
from gateway.api.paging import AUDIT_AT_ONCE, ByCode, ById, ByUserName, Window
from gateway.api.schemas import access as wire
from gateway.api.schemas.fields import Code, Line, Listing, UserName, Warned
from gateway.core.access import Caller, Role
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.registry import credentials, tokens, users
from gateway.registry.credentials import Credentials, Selection
from gateway.registry.rules.records import Party
from gateway.registry.store.logins import LoginFilter

router = APIRouter(tags=["access"])


@router.get("/me", response_model=wire.CallerOut)
async def who_am_i(caller: TheCaller) -> Caller:
    return caller


@router.post("/tokens", status_code=201, response_model=wire.TokenIssued)
async def create_token(gateway: TheGateway, caller: TheCaller, body: wire.TokenIn) -> Row:
    """The token is shown only here."""
    return await tokens.create_token(gateway, caller, body.name, body.role, body.provider)


@router.get("/tokens", response_model=Listing[wire.TokenOut])
async def list_tokens(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    role: Role | None = None,
    provider: Code | None = None,
    revoked: bool | None = None,
) -> Row:
    return page.of(await tokens.search_tokens(gateway, caller, page, role, provider, revoked), "id")


@router.delete("/tokens/{token_id}", response_model=wire.TokenRevoked)
async def revoke_token(gateway: TheGateway, host: TheHost, caller: TheCaller, token_id: Id) -> Row:
    """A token that came with an MQTT login ends that too."""
    revoked = await tokens.revoke_token(gateway, caller, token_id)
    return revoked | {"warnings": await host.apply_logins() if revoked["login"] else []}


def _add_credentials_routes(party: Party) -> None:
    path = f"/{party}s/{{code}}/credentials"

    @router.post(
        path,
        status_code=201,
        response_model=wire.CredentialsIssued,
        name=f"issue_{party}_credentials",
    )
    async def issue(gateway: TheGateway, host: TheHost, caller: TheCaller, code: Code) -> Row:
        """Replace the MQTT password and the HTTP token. They are shown only here."""
        issued = await credentials.issue(gateway, caller, Selection(party, [code]))
        return asdict(issued.items[0]) | {"warnings": await host.apply_logins()}

    @router.delete(path, name=f"revoke_{party}_credentials")
    async def revoke(gateway: TheGateway, host: TheHost, caller: TheCaller, code: Code) -> Warned:
        await credentials.revoke(gateway, caller, Selection(party, [code]))
        return Warned(warnings=await host.apply_logins())


_add_credentials_routes(Party.SITE)
_add_credentials_routes(Party.PROVIDER)


@router.post(
    "/credentials",
    status_code=201,
    response_model=wire.ManyIssued,
    responses={201: {"content": {"text/csv": {}}}},
)
async def issue_many_credentials(
    gateway: TheGateway,
    host: TheHost,
    caller: TheCaller,
    body: wire.CredentialsWanted,
    form: Annotated[Literal["json", "csv"] | None, Query(alias="format")] = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> Row | Response:
    """Issue credentials to the sites that lack them: all or none. They are shown only here."""
    issued = await credentials.issue(
        gateway, caller, body.selection, only_missing=body.only_missing
    )
    warnings = await host.apply_logins()
    if issued.skipped and "only_missing" not in body.model_fields_set:
        warnings = [*warnings, Message("http.credentials_kept", count=issued.skipped)]
    if form == "csv" or (form is None and accept.startswith("text/csv")):
        headers = {"Relevo-Warning": str(Message.join(warnings))} if warnings else {}
        return Response(_as_csv(issued.items), 201, headers, "text/csv")
    return {"items": issued.items, "skipped": issued.skipped, "warnings": warnings}


def _as_csv(issued: list[Credentials]) -> str:
    """Write plain CSV for scripts. No value needs quoting, but a code may start like a formula."""
    lines = (",".join(map(defuse, (c.username, c.password, c.token))) for c in issued)
    return "".join(f"{line}\r\n" for line in ("username,password,token", *lines))


@router.post("/credentials/revoke")
async def revoke_many_credentials(
    gateway: TheGateway, host: TheHost, caller: TheCaller, body: wire.SitesChosen
) -> wire.ManyRevoked:
    revoked = await credentials.revoke(gateway, caller, body.selection)
    return wire.ManyRevoked(revoked=revoked, warnings=await host.apply_logins())


@router.get("/credentials", response_model=Listing[wire.LoginOut])
async def list_logins(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    party: Party | None = None,
    provider: Code | None = None,
    unit: Code | None = None,
    username: Code | None = None,
) -> Row:
    """The logins in force, without their secrets."""
    where = LoginFilter(party, provider, unit, username)
    return page.of(await credentials.search(gateway, caller, page, where), "username")


@router.get("/credentials/review")
async def get_credentials_review(gateway: TheGateway, caller: TheCaller) -> wire.ReviewOut:
    return wire.ReviewOut(due_since=await credentials.review_due_since(gateway, caller))


@router.post("/credentials/review")
async def review_credentials(
    gateway: TheGateway, caller: TheCaller, body: wire.ReviewIn
) -> wire.ReviewOut:
    """After a restore, say that what was revoked since the backup has been revoked again."""
    await credentials.note_review(gateway, caller, body.reason)
    return wire.ReviewOut(due_since=None)


@router.get("/audit", response_model=Listing[wire.AuditOut])
async def list_audit_log(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    window: Window,
    actor: Line | None = None,
    action: Line | None = None,
    subject: Line | None = None,
) -> Response:
    return await page.of_large(
        lambda part: tokens.search_audit(gateway, caller, part, window, actor, action, subject),
        "id",
        encoder(wire.AuditOut),
        at_once=AUDIT_AT_ONCE,
    )


@router.post("/users", status_code=201, response_model=wire.UserOut)
async def create_user(gateway: TheGateway, caller: TheCaller, body: wire.NewUserIn) -> Row:
    """A name that is taken is refused."""
    user = users.User(body.name, body.role, body.provider, body.disabled)
    return await users.put(gateway, caller, user, body.password, is_new=True)


@router.put("/users/{name}", response_model=wire.UserOut)
async def put_user(
    gateway: TheGateway, caller: TheCaller, name: UserName, body: wire.UserIn
) -> Row:
    """An existing user keeps whatever is left out."""
    user = users.User(name, body.role, body.provider, body.disabled)
    return await users.put(gateway, caller, user, body.password)


@router.get("/users", response_model=Listing[wire.UserOut])
async def list_users(
    gateway: TheGateway, caller: TheCaller, page: ByUserName, role: Role | None = None
) -> Row:
    return page.of(await users.search(gateway, caller, page, role), "name")


@router.post("/me/password", status_code=204)
async def change_password(
    gateway: TheGateway, caller: TheCaller, request: Request, body: wire.PasswordChangeIn
) -> None:
    address = sessions.address_of(request)
    await users.change_password(gateway, caller, body.password, body.new_password, address)
