"""Tokens and the audit log."""

import secrets
from hashlib import sha256

from gateway.core.access import SYSTEM, Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import InvalidError, UnauthenticatedError
from gateway.core.periods import Period
from gateway.core.store import audit
from gateway.registry import scope
from gateway.registry.store import logins, tokens
from gateway.registry.store.tokens import NewToken


async def authenticate(gateway: Gateway, token: str) -> Caller:
    async with gateway.connection(urgent=True) as conn:
        if caller := await tokens.caller_of(conn, digest(token)):
            return caller
    raise UnauthenticatedError("invalid_token")


async def create_token(
    gateway: Gateway, caller: Caller, name: str, role: Role, provider: str | None
) -> Row:
    caller.require()
    token = new_token()
    async with gateway.write() as tx:
        await require_scope(tx, caller, role, provider)
        new = NewToken(name, role, digest(token), provider)
        (stored,) = await tokens.add(tx.conn, [new], tx.now, caller.name)
        await tx.audit(
            caller, "token.create", f"token:{stored['id']}", name=name, role=role, provider=provider
        )
    return stored | {"token": token}


async def require_scope(tx: Transaction, caller: Caller, role: Role, provider: str | None) -> None:
    if (role is Role.PROVIDER) != (provider is not None):
        raise InvalidError("invalid_token_scope")
    if provider:
        await scope.require_provider(tx, caller, provider)


async def admin_token(gateway: Gateway, last_used: str) -> str:
    """Return the token for connection.json: the last one, unless it has been revoked."""
    try:
        await authenticate(gateway, last_used)
    except UnauthenticatedError:
        token: str = (await create_token(gateway, SYSTEM, "admin", Role.ADMIN, None))["token"]
        return token
    return last_used


async def revoke_token(gateway: Gateway, caller: Caller, token_id: int) -> Row:
    """Revoke a token, and the login that was issued with it, if any."""
    caller.require()
    async with gateway.write(Lock.LOGINS) as tx:
        if login := await tokens.login_of(tx.conn, token_id):
            await logins.remove(tx.conn, [login], tx.now)
        revoked = await tokens.revoke(tx.conn, token_id, tx.now)
        if revoked is None:
            raise scope.not_found("token", token_id)
        await tx.audit(
            caller, "token.revoke", f"token:{token_id}", name=revoked["name"], login=login
        )
    return revoked


async def search_tokens(
    gateway: Gateway,
    caller: Caller,
    page: Page,
    role: Role | None,
    provider: str | None,
    revoked: bool | None,
) -> list[Row]:
    caller.require(Role.AUDITOR)
    async with gateway.read() as tx:
        return await tokens.search(tx.conn, page, role, provider, revoked)


async def search_audit(
    gateway: Gateway,
    caller: Caller,
    page: Page,
    window: Period,
    actor: str | None,
    action: str | None,
    subject: str | None,
    *,
    brief: bool = False,
) -> list[Row]:
    caller.require(Role.AUDITOR)
    async with gateway.read() as tx:
        return await audit.search(tx.conn, page, window, actor, action, subject, brief=brief)


def new_token() -> str:
    return f"relevo_{secrets.token_hex(24)}"


def digest(token: str) -> bytes:
    """Hash a token. It is long and random, so a plain hash protects it as well as a slow one."""
    return sha256(token.encode(errors="replace")).digest()
