"""The connection pool, the locks that order transactions, and the types that the store shares."""

import asyncio
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, TypeAlias
from urllib.parse import urlsplit

import asyncpg
import msgspec

from gateway.core.database.poolers import Sessions
from gateway.core.database.servers import Servers, hosts_of
from gateway.core.database.watchdog import WatchedConnection
from gateway.core.errors import UnavailableError, cause_of
from gateway.core.periods import Period

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.pool.PoolConnectionProxy[asyncpg.Record]
    Pool: TypeAlias = asyncpg.Pool[asyncpg.Record]
else:
    Connection, Pool = asyncpg.pool.PoolConnectionProxy, asyncpg.Pool

Row = dict[str, Any]

# Failures of the database or the way to it, rather than of the data: trying again may work.
OUTAGES = (
    OSError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    asyncpg.TransactionRollbackError,
    asyncpg.ReadOnlySQLTransactionError,
    asyncpg.PostgresSystemError,
)

_CONNECT_SECONDS = 5
_LONG_WORK_SECONDS = 3600  # for which a migration or an import may hold its lock
_STATEMENT_SECONDS = 120
# How the server frees the locks of a client that is gone. None of these limits a statement's time.
_DEAD_CLIENT_SETTINGS = {
    "client_connection_check_interval": "1s",  # killed during a statement
    "tcp_keepalives_idle": "5",  # its machine or network is down
    "tcp_keepalives_interval": "2",
    "tcp_keepalives_count": "5",
    "tcp_user_timeout": "15s",
    "idle_in_transaction_session_timeout": "120s",  # frozen; an import may compute for long
}


class Lock(IntEnum):
    """Locks held until the commit. Take several in this order.

    A long write of what a plan reads holds REGISTRY, and takes PLANNING last of all, to commit.
    So nobody who holds either waits for METER_FILES, nor anyone who holds PLANNING for a VERDICT.
    """

    REGISTRY = 0x52454BFF  # between those who write what a plan reads; orders do not wait for it
    SCHEMA = 0x52454C00
    PLANNING = 0x52454C01  # all that a plan reads: registry, programmes, unavailabilities, orders
    ORDERS = 0x52454C02  # orders' rows, books and deliveries
    ROLL_UP = 0x52454C03
    METER_FILES = 0x52454C04
    LOGINS = 0x52454C05
    VERDICT = 0x52454C06  # one for each order
    USERS = 0x52454C07
    NOTIFICATIONS = 0x52454C10  # webhooks, escalations, and what they put in the outbox
    SETTLEMENT = 0x52454C20  # statements, invoices, claims and guarantees


@dataclass(frozen=True, slots=True)
class Page:
    """Up to `limit` items after a key. The store fetches one more, to tell if more follow."""

    after: Any = None
    limit: int = 1000
    newest_first: bool = False  # only where the store orders with `by_id`

    @property
    def fetch(self) -> int:
        return self.limit + 1

    def by_id(self, column: str = "id") -> tuple[str, str]:
        """Return the SQL for the rows after $1, and for their order."""
        if self.newest_first:
            return f"($1::bigint IS NULL OR {column} < $1)", f"{column} DESC"
        return f"{column} > coalesce($1::bigint, 0)", column


async def connect(url: str, name: str, size: int) -> Pool:
    sessions = Sessions(
        {
            "application_name": f"relevo {name}",
            "timezone": "UTC",
            "jit": "off",
            "synchronous_commit": "on",
            # Optional filters and hypertables' chunks are only pruned with the values known.
            "plan_cache_mode": "force_custom_plan",
            **_DEAD_CLIENT_SETTINGS,
        }
    )

    async def prepare(conn: Any) -> None:
        async with asyncio.timeout(_CONNECT_SECONDS):
            await sessions.set_up(conn)
            # What hangs one connection has likely hung the idle ones too.
            await conn.watch(pool.expire_connections)
            await conn.set_type_codec(
                "jsonb", schema="pg_catalog", encoder=to_json, decoder=msgspec.json.decode
            )

    try:
        pool: Pool = asyncpg.create_pool(
            connect=Servers(url).connect,
            min_size=0,  # to keep a floor, asyncpg would log a traceback at each try in an outage
            max_size=size,
            timeout=_CONNECT_SECONDS,
            command_timeout=_STATEMENT_SECONDS,
            connection_class=WatchedConnection,
            init=prepare,
            reset=_keep_as_is,
        )
        await pool
        await pool.release(await pool.acquire())
    except (*OUTAGES, asyncpg.PostgresError, ValueError) as error:
        parts = urlsplit(url)
        without_secrets = f"{parts.scheme}://{hosts_of(url)}{parts.path}"
        raise UnavailableError(
            "database_unreachable", url=without_secrets, cause=cause_of(error)
        ) from error
    return pool


def first_failure(error: asyncpg.InterfaceError) -> BaseException:
    """Return what broke a connection, which the failure to roll back on it would hide."""
    cause: BaseException = error
    while isinstance(cause, asyncpg.InterfaceError) and isinstance(
        cause.__context__, (*OUTAGES, asyncio.CancelledError)
    ):
        cause = cause.__context__
    return cause


async def lock(conn: Connection, which: Lock, key: int = 0) -> None:
    if which is Lock.SETTLEMENT:  # unlike a SELECT, this takes no snapshot before it waits
        await conn.execute("LOCK TABLE settlement_lock IN EXCLUSIVE MODE")
        return
    await conn.execute(
        "SELECT pg_advisory_xact_lock($1, $2)",
        which,
        key % 2**31,
        timeout=lock_timeout_seconds(which),
    )


async def try_lock(conn: Connection, which: Lock) -> bool:
    return bool(await conn.fetchval("SELECT pg_try_advisory_xact_lock($1, 0)", which))


def lock_timeout_seconds(*locks: Lock) -> int:
    """Return how long to wait for these locks."""
    is_long = Lock.SCHEMA in locks or Lock.METER_FILES in locks
    return _LONG_WORK_SECONDS if is_long else _STATEMENT_SECONDS


def to_json(value: Any) -> str:
    """Encode a value for a jsonb column. Decimals become strings, which keep every digit."""
    return msgspec.json.encode(value).decode()


def array_text(values: Collection[object]) -> str:
    """Write numbers or times for `$1::text::TYPE[]`: exact, and far cheaper than asyncpg's way."""
    return f"{{{to_json(values)[1:-1]}}}"


def rows(records: list[asyncpg.Record]) -> list[Row]:
    return [dict(record) for record in records]


def periods_by_key(found: list[asyncpg.Record]) -> dict[Any, list[Period]]:
    """Group rows of key, start and end into periods by key. A key with none gives an empty list."""
    periods = defaultdict(list)
    for key, start, end in found:
        periods[key].append(Period(start, end))
    return periods


def count_of(status: str) -> int:
    """Return the number of rows in a status such as `INSERT 0 12`."""
    return int(status.rsplit(maxsplit=1)[-1])


async def _keep_as_is(_conn: object) -> None:
    """Skip a released connection's reset and its round trip: Relevo keeps no session state."""
