"""The credentials of sites and providers: a password and an HTTP token each."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from gateway.core.access import SYSTEM, Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, Fault, NotFoundError
from gateway.core.periods import Period
from gateway.core.store import clock, restores
from gateway.registry import scope
from gateway.registry.rules.login_passwords import hash_password
from gateway.registry.rules.records import Party
from gateway.registry.store import logins, sites, tokens
from gateway.registry.store.logins import LoginFilter, NewLogin
from gateway.registry.store.tokens import NewToken
from gateway.registry.tokens import digest, new_token


@dataclass(frozen=True, slots=True)
class Selection:
    """Sites or providers by code, or all the sites of a unit."""

    party: Party
    codes: Sequence[str] = ()
    unit: str | None = None


@dataclass(frozen=True, slots=True)
class Credentials:
    username: str
    password: str
    token: str


@dataclass(frozen=True, slots=True)
class Issued:
    items: list[Credentials]
    skipped: int


async def issue(
    gateway: Gateway, caller: Caller, selection: Selection, *, only_missing: bool = False
) -> Issued:
    """Replace each login's password and token. This is the only time that they can be read."""
    caller.require(Role.PROVIDER)
    party = selection.party
    async with gateway.write(Lock.LOGINS) as tx:
        codes = await _select(tx, caller, selection)
        providers = await _providers(tx, caller, party, codes)
        kept = await logins.in_force(tx.conn, tx.now, codes) if only_missing else set()
        codes = [code for code in codes if code not in kept]
        issued = [Credentials(code, secrets.token_hex(24), new_token()) for code in codes]
        new_logins, new_tokens = [], []
        for code, each in zip(codes, issued, strict=True):
            provider, site = providers[code], code if party is Party.SITE else None
            new_logins.append(NewLogin(code, hash_password(each.password), party, provider))
            name, hashed = f"{party}:{code}", digest(each.token)
            new_tokens.append(NewToken(name, Role.PROVIDER, hashed, provider, site, login=code))
        if issued:
            await logins.remove(tx.conn, codes, tx.now)
            await logins.add(tx.conn, new_logins, tx.now, caller.name)
            await tokens.add(tx.conn, new_tokens, tx.now, caller.name)
            await tx.audit(caller, "credentials.issue", _subject(party, codes), logins=codes)
    return Issued(issued, len(kept))


async def revoke(gateway: Gateway, caller: Caller, selection: Selection) -> int:
    """Revoke credentials, and return how many of the selection had any."""
    caller.require(Role.PROVIDER)
    async with gateway.write(Lock.LOGINS) as tx:
        codes = await _select(tx, caller, selection)
        await tx.audit(caller, "credentials.revoke", _subject(selection.party, codes), logins=codes)
        return await logins.remove(tx.conn, codes, tx.now)


async def search(gateway: Gateway, caller: Caller, page: Page, where: LoginFilter) -> list[Row]:
    caller.require(Role.AUDITOR, Role.OPERATOR, Role.PROVIDER)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        return await logins.search(tx.conn, page, tx.now, where)


async def login_hashes(gateway: Gateway) -> dict[str, str]:
    async with gateway.read() as tx:
        return await logins.hashes(tx.conn, tx.now)


async def review_due_since(gateway: Gateway, caller: Caller) -> datetime | None:
    """Return when the restored backup was made, until an admin has reviewed what it revived."""
    caller.require(Role.AUDITOR, Role.OPERATOR)
    async with gateway.connection() as conn:
        return await restores.unreviewed_since(conn)


async def note_review(gateway: Gateway, caller: Caller, reason: str) -> None:
    caller.require()
    async with gateway.write(Lock.LOGINS) as tx:
        if since := await restores.unreviewed_since(tx.conn):
            await restores.note_review(tx.conn)
            await tx.audit(caller, "credentials.review", "credentials", since=since, reason=reason)


class LapsedCredentials:
    """Revokes the credentials of sites that are retired or have passed to another provider.

    A change may be dated, so this follows the clock as well as the registry.
    """

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._revision = -1
        self._quiet: Period | None = None  # while that revision stands, nothing lapses in this

    async def revoke(self) -> int:
        async with self._gateway.connection() as conn:
            revision, now = await sites.registry_revision(conn), await clock.now(conn)
        if revision == self._revision and self._quiet and now in self._quiet:
            return 0
        async with self._gateway.write(Lock.LOGINS) as tx:
            if codes := await logins.lapsed(tx.conn, tx.now):
                await logins.remove(tx.conn, codes, tx.now)
                await tx.audit(
                    SYSTEM, "credentials.lapse", _subject(Party.SITE, codes), logins=codes
                )
            quiet = Period(tx.now, await logins.next_lapse(tx.conn, tx.now))
        self._revision, self._quiet = revision, quiet
        return len(codes)


async def _select(tx: Transaction, caller: Caller, selection: Selection) -> list[str]:
    if selection.unit:
        await scope.require_unit(tx, caller, selection.unit)
        return await logins.sites_of_unit(tx.conn, tx.now, selection.unit, caller.provider)
    codes = list(dict.fromkeys(selection.codes))
    if selection.party is Party.PROVIDER:
        for code in codes:
            await scope.require_provider(tx, caller, code)
    elif unknown := sorted(set(codes) - await scope.sites_held_now(tx, caller, codes)):
        errors = [scope.not_found("site", code) for code in unknown]
        faults = [Fault(error.message, "sites") for error in errors] if len(codes) > 1 else []
        raise NotFoundError(errors[0].code, errors[0].message, faults=faults)
    return codes


async def _providers(
    tx: Transaction, caller: Caller, party: Party, codes: list[str]
) -> dict[str, str]:
    """Return the provider under which each login will act."""
    if party is Party.PROVIDER:
        return {code: code for code in codes}
    if caller.provider:
        return dict.fromkeys(codes, caller.provider)
    providers = {}
    for code, held in (await sites.holdings(tx.conn, codes)).items():
        if (provider := sites.holder(held, tx.now)) is None:
            raise ConflictError("site_retired", code=code)
        providers[code] = provider
    return providers


def _subject(party: Party, codes: Sequence[str]) -> str:
    return f"{party}:{codes[0]}" if len(codes) == 1 else f"{party}s"
