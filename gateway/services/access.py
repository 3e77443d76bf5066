"""Tokens, MQTT credentials and the audit log."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256

from adapters.mqtt.access import hash_password
from gateway.rules.access import SYSTEM, Caller, Role
from gateway.rules.errors import InvalidError, UnauthenticatedError
from gateway.rules.periods import Period
from gateway.rules.readings import Party
from gateway.services import scope
from gateway.services.context import Gateway, Transaction
from gateway.store import audit, tokens
from gateway.store.database import Lock, Page, Row
from gateway.store.tokens import NewToken


@dataclass(frozen=True, slots=True)
class Credentials:
    username: str
    password: str
    token: str


async def authenticate(gateway: Gateway, token: str) -> Caller:
    async with gateway.connection() as conn:
        if caller := await tokens.caller_of(conn, _digest(token)):
            return caller
    raise UnauthenticatedError(
        "invalid_token", "The token is unknown or revoked. Ask an admin for a new one."
    )


async def create_token(
    gateway: Gateway, caller: Caller, name: str, role: Role, provider: str | None
) -> Row:
    caller.require()
    if (role is Role.PROVIDER) != (provider is not None):
        raise InvalidError(
            "invalid_token_scope", "Give provider with the role provider, and only then."
        )
    token = _new_token()
    async with gateway.write() as tx:
        if provider:
            await scope.require_provider(tx, caller, provider)
        new = NewToken(name, role, _digest(token), provider)
        (stored,) = await tokens.add(tx.conn, [new], tx.now, caller.name)
        await tx.audit(
            caller, "token.create", f"token:{stored['id']}", name=name, role=role, provider=provider
        )
    return stored | {"token": token}


async def admin_token(gateway: Gateway, last_used: str) -> str:
    """The token for connection.json: the last one, unless it has been revoked."""
    try:
        await authenticate(gateway, last_used)
    except UnauthenticatedError:
        token: str = (await create_token(gateway, SYSTEM, "admin", Role.ADMIN, None))["token"]
        return token
    return last_used


async def revoke_token(gateway: Gateway, caller: Caller, token_id: int) -> Row:
    caller.require()
    async with gateway.write() as tx:
        revoked = await tokens.revoke(tx.conn, token_id, tx.now)
        if revoked is None:
            raise scope.not_found("token", token_id)
        await tx.audit(caller, "token.revoke", f"token:{token_id}", name=revoked["name"])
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


async def issue_credentials(
    gateway: Gateway, caller: Caller, party: Party, codes: Sequence[str]
) -> list[Credentials]:
    """Replace each login's password and token. This is the only time that they can be read."""
    caller.require(Role.PROVIDER)
    issued = [
        Credentials(code, secrets.token_hex(24), _new_token()) for code in dict.fromkeys(codes)
    ]
    async with gateway.write(Lock.LOGINS) as tx:
        await _remove(tx, caller, party, codes, "credentials.issue")
        await tokens.add_logins(
            tx.conn, {c.username: hash_password(c.password) for c in issued}, tx.now
        )
        new = [
            NewToken(
                f"{party}:{c.username}",
                Role.PROVIDER,
                _digest(c.token),
                provider=c.username if party is Party.PROVIDER else None,
                site=c.username if party is Party.SITE else None,
                login=c.username,
            )
            for c in issued
        ]
        await tokens.add(tx.conn, new, tx.now, caller.name)
    return issued


async def revoke_credentials(
    gateway: Gateway, caller: Caller, party: Party, codes: Sequence[str]
) -> None:
    caller.require(Role.PROVIDER)
    async with gateway.write(Lock.LOGINS) as tx:
        await _remove(tx, caller, party, codes, "credentials.revoke")


async def login_hashes(gateway: Gateway) -> dict[str, str]:
    async with gateway.connection() as conn:
        return await tokens.login_hashes(conn)


async def search_audit(
    gateway: Gateway,
    caller: Caller,
    page: Page,
    window: Period,
    actor: str | None,
    action: str | None,
    subject: str | None,
) -> list[Row]:
    caller.require(Role.AUDITOR)
    async with gateway.read() as tx:
        return await audit.search(tx.conn, page, window, actor, action, subject)


async def _remove(
    tx: Transaction, caller: Caller, party: Party, codes: Sequence[str], action: str
) -> None:
    if party is Party.PROVIDER:
        for code in codes:
            await scope.require_provider(tx, caller, code)
    elif unknown := set(codes) - await scope.sites_held_now(tx, caller, list(codes)):
        raise scope.not_found("site", min(unknown))
    await tokens.remove_logins(tx.conn, codes, tx.now)
    subject = f"{party}:{codes[0]}" if len(codes) == 1 else f"{party}s"
    await tx.audit(caller, action, subject, logins=codes)


def _new_token() -> str:
    return f"relevo_{secrets.token_hex(24)}"


def _digest(token: str) -> bytes:
    """Tokens are long and random, so a plain hash protects them as well as a slow one."""
    return sha256(token.encode(errors="replace")).digest()
