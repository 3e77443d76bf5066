"""Claims, their evidence and their answers. None of them ever changes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

from gateway.core.database.connections import Connection, Page, Row
from gateway.core.database.queries import insert, select
from gateway.settlement.rules.claims import Claim, ClaimStatus
from gateway.settlement.rules.statements import SettlementPeriod

_CLAIMS = """(
    SELECT c.*, period, version, coalesce(outcome, 'open') AS status,
           a.reason, answered_at, answered_by
    FROM claims c JOIN statements s ON s.id = statement_id
    LEFT JOIN claim_answers a ON a.claim_id = c.id) claim"""


@dataclass(frozen=True, slots=True)
class ClaimFilter:
    provider: str | None = None
    period: SettlementPeriod | None = None
    status: ClaimStatus | None = None
    id: int | None = None


async def add(
    conn: Connection, statement_id: int, provider: str, claim: Claim, now: datetime, by: str
) -> int:
    filed = {"statement_id": statement_id, "provider": provider, "filed_at": now, "filed_by": by}
    return int((await insert(conn, "claims", **filed, **asdict(claim)))["id"])


async def same_as(conn: Connection, statement_id: int, provider: str, claim: Claim) -> int | None:
    """Return the id of an open claim that says the same of the same advance."""
    claim_id: int | None = await conn.fetchval(
        f"""
        SELECT id FROM {_CLAIMS} WHERE statement_id = $1 AND provider = $2 AND status = 'open'
        AND (unit, concept, order_id, claim.text)
            IS NOT DISTINCT FROM ($3::text, $4::text, $5::bigint, $6::text)
        """,
        *(statement_id, provider, claim.unit, claim.concept, claim.order_id, claim.text),
    )
    return claim_id


async def add_evidence(conn: Connection, claim_id: int, upload_id: int, name: str) -> None:
    await conn.execute("INSERT INTO claim_evidence VALUES ($1, $2, $3)", claim_id, upload_id, name)


async def add_answer(
    conn: Connection, claim_id: int, outcome: ClaimStatus, reason: str, now: datetime, by: str
) -> None:
    await conn.execute(
        "INSERT INTO claim_answers VALUES ($1, $2, $3, $4, $5)", claim_id, outcome, reason, now, by
    )


async def search(conn: Connection, page: Page, where: ClaimFilter) -> list[Row]:
    conditions = {"provider = $": where.provider, "status = $": where.status, "id = $": where.id}
    period = where.period and str(where.period)
    found = await select(conn, _CLAIMS, conditions | {"period = $": period}, page)
    claims: dict[int, Row] = {row["id"]: dict(row, evidence=[]) for row in found}
    for file in await conn.fetch(
        """
        SELECT claim_id, upload_id, name, sha256, size_bytes, received_at
        FROM claim_evidence JOIN uploads ON id = upload_id
        WHERE claim_id = ANY($1) ORDER BY upload_id
        """,
        list(claims),
    ):
        claims[file["claim_id"]]["evidence"].append(dict(file))
    return list(claims.values())


async def count_open(
    conn: Connection, periods: Sequence[SettlementPeriod], provider: str | None
) -> dict[str, int]:
    found = await conn.fetch(
        f"""
        SELECT period, count(*) FROM {_CLAIMS}
        WHERE status = 'open' AND period = ANY($1) AND ($2::text IS NULL OR provider = $2)
        GROUP BY period
        """,
        [str(period) for period in periods],
        provider,
    )
    return {row[0]: row[1] for row in found}
