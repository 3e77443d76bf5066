"""The console's users, and logging in and out."""

import asyncio
import secrets
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import timedelta

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from gateway.core.access import SYSTEM, Caller, Role
from gateway.core.context import Gateway
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError, TooManyError, UnauthenticatedError
from gateway.registry import tokens
from gateway.registry.store import users

FIRST_USER = "admin"
SESSION_LENGTH = timedelta(hours=14)  # a long watch, and its handover

_ATTEMPT_MINUTES = 5
# At a name from one address; from one address; at one name. The last is high, or anyone could
# lock an operator out.
_MOST_ATTEMPTS = (5, 30, 100)
_HASHER = PasswordHasher()
_HASHING = ThreadPoolExecutor(1)  # each hash takes 64 MiB


@dataclass(frozen=True, slots=True)
class User:
    name: str
    role: Role
    provider: str | None = None
    disabled: bool | None = None


async def put(
    gateway: Gateway, caller: Caller, user: User, password: str | None, *, is_new: bool = False
) -> Row:
    """Create or change a user, keeping what is left out.

    A new password, or being disabled, ends its sessions.
    """
    caller.require()
    hashed = await _hash(password) if password else None
    async with gateway.write(Lock.USERS) as tx:
        if old := await users.get(tx.conn, user.name):
            if is_new:
                raise ConflictError("user_exists", user=user.name)
            user, hashed = _with_stored_values(user, old), hashed or old["password_hash"]
        await tokens.require_scope(tx, caller, user.role, user.provider)
        if hashed is None:
            raise InvalidError("password_missing")
        stored = await users.put(
            tx.conn, user.name, user.role, user.provider, hashed, disabled=bool(user.disabled)
        )
        was_admin = old and old["role"] == Role.ADMIN and not old["disabled"]
        if was_admin and not await users.has_admin(tx.conn):
            raise ConflictError("last_admin", user=user.name)
        if password or user.disabled:
            await users.close_sessions(tx.conn, user.name)
            await users.forget_attempts(tx.conn, user.name, None)
        await tx.audit(
            caller, "user.put", f"user:{user.name}", user=user, new_password=bool(password)
        )
    return stored


def _with_stored_values(user: User, old: Row) -> User:
    return replace(
        user,
        provider=user.provider or (old["provider"] if user.role is Role.PROVIDER else None),
        disabled=old["disabled"] if user.disabled is None else user.disabled,
    )


async def create_first(gateway: Gateway, password: str) -> bool:
    """Make an admin if there is no user at all, and say whether that was so."""
    if await search(gateway, SYSTEM, Page(limit=1)):
        return False
    await put(gateway, SYSTEM, User(FIRST_USER, Role.ADMIN), password)
    return True


async def search(
    gateway: Gateway, caller: Caller, page: Page, role: Role | None = None
) -> list[Row]:
    caller.require(Role.AUDITOR)
    async with gateway.connection() as conn:
        return await users.search(conn, page, role)


async def change_password(
    gateway: Gateway, caller: Caller, old: str, new: str, address: str
) -> None:
    """Change the caller's own password, which ends all of that user's sessions."""
    if caller.token_id is not None:
        raise InvalidError("not_a_user")
    checked = await _check_password(gateway, caller.name, old, address)
    hashed = await _hash(new)
    async with gateway.write(Lock.USERS) as tx:
        user = await users.get(tx.conn, caller.name)
        if not user or user["password_hash"] != checked:
            raise InvalidError("wrong_password")
        await users.put(
            tx.conn, caller.name, user["role"], user["provider"], hashed, disabled=user["disabled"]
        )
        await users.close_sessions(tx.conn, caller.name)
        await users.forget_attempts(tx.conn, caller.name, address)
        await tx.audit(caller, "user.password", f"user:{caller.name}")


async def log_in(gateway: Gateway, name: str, password: str, address: str) -> str:
    """Open a session, and return its secret."""
    checked = await _check_password(gateway, name, password, address)
    secret = secrets.token_urlsafe(32)
    async with gateway.write(Lock.USERS) as tx:
        user = await users.get(tx.conn, name)
        if not user or user["password_hash"] != checked:  # it changed meanwhile
            raise InvalidError("wrong_password")
        await users.forget_attempts(tx.conn, name, address)
        await users.open_session(tx.conn, tokens.digest(secret), name, SESSION_LENGTH)
        caller = Caller(name, Role(user["role"]))
        await tx.audit(caller, "user.login", f"user:{name}", address=address)
    return secret


async def authenticate(gateway: Gateway, secret: str) -> Caller:
    async with gateway.connection(urgent=True) as conn:
        if caller := await users.caller_of(conn, tokens.digest(secret)):
            return caller
    raise UnauthenticatedError("session_ended")


async def log_out(gateway: Gateway, caller: Caller, secret: str) -> None:
    async with gateway.write() as tx:
        await users.close_session(tx.conn, tokens.digest(secret))
        await tx.audit(caller, "user.logout", f"user:{caller.name}")


async def _check_password(gateway: Gateway, name: str, password: str, address: str) -> str:
    """Return the hash that the password matched. An unknown name takes as long as a known one."""
    async with gateway.write(Lock.USERS) as tx:
        within = timedelta(minutes=_ATTEMPT_MINUTES)
        attempts = await users.recent_attempts(tx.conn, name, address, within)
        if any(count >= most for count, most in zip(attempts, _MOST_ATTEMPTS, strict=True)):
            raise TooManyError("too_many_attempts", minutes=_ATTEMPT_MINUTES)
        await users.add_attempt(tx.conn, name, address)
        user = await users.get(tx.conn, name)
    if user is None:
        await _hash(password)
        raise InvalidError("wrong_password")
    hashed: str = user["password_hash"]
    if await _matches(hashed, password) and not user["disabled"]:
        return hashed
    async with gateway.write() as tx:
        await tx.audit(SYSTEM, "user.login_failed", f"user:{name}", address=address)
    raise InvalidError("wrong_password")


async def _hash(password: str) -> str:
    return await asyncio.get_running_loop().run_in_executor(_HASHING, _HASHER.hash, password)


async def _matches(hashed: str, password: str) -> bool:
    loop = asyncio.get_running_loop()
    try:
        return await loop.run_in_executor(_HASHING, _HASHER.verify, hashed, password)
    except VerificationError:
        return False
