"""Verdicts: those due, every revision of each, and operators' decisions."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import msgspec

from gateway.rules.evidence import Decision, Document
from gateway.rules.periods import Period, iso
from gateway.rules.site_totals import SiteFigure
from gateway.rules.verification import Verdict
from gateway.store.database import Connection, Page, Row

_MARK = """
    INSERT INTO verdicts_due SELECT id, coalesce(withdrawn_at, end_at) FROM orders o
    WHERE status <> 'cancelled'
"""


async def mark_due(conn: Connection, order_ids: Sequence[int]) -> None:
    """Have orders verified as soon as they have ended."""
    await conn.execute(f"{_MARK} AND id = ANY($1)", order_ids)


async def mark_touched(conn: Connection, period: Period, site_ids: Sequence[int] | None) -> None:
    """The same, for every order that new data for these sites, or for all, could affect."""
    await conn.execute(
        f"""
        {_MARK} AND end_at > $1 AND issued_at - interval '75 min' < $2
          AND (start_at < $2 OR issued_at > $1)
          AND ($3::int[] IS NULL
               OR EXISTS (SELECT FROM order_sites WHERE order_id = o.id AND site_id = ANY($3)))
        """,
        *(period.start, period.end, site_ids),
    )


async def due(conn: Connection, now: datetime, spacing: timedelta) -> list[int]:
    """Orders to verify, first verdicts first, less those revised within `spacing` of real time."""
    found = await conn.fetch(
        """
        SELECT order_id FROM (SELECT DISTINCT order_id FROM verdicts_due WHERE not_before <= $1) d,
            LATERAL (SELECT max(recorded_at) AS last FROM verifications
                     WHERE order_id = d.order_id) v
        WHERE last IS NULL
           OR last NOT BETWEEN clock_timestamp() - $2::interval AND clock_timestamp()
        ORDER BY last NULLS FIRST, order_id
        """,
        now,
        spacing,
    )
    return [row["order_id"] for row in found]


async def claim(conn: Connection, order_id: int) -> None:
    await conn.execute("DELETE FROM verdicts_due WHERE order_id = $1", order_id)


async def add_if_changed(
    conn: Connection,
    order_id: int,
    document: Document,
    site_figures: str,
    digest: str,
    now: datetime,
) -> bool:
    last = await conn.fetchrow(
        "SELECT revision, digest FROM verifications WHERE order_id = $1"
        " ORDER BY revision DESC LIMIT 1",
        order_id,
    )
    if last and last["digest"] == digest:
        return False
    revision = last["revision"] + 1 if last else 1
    await conn.execute(
        """
        INSERT INTO verifications
            (order_id, revision, verdict, final, digest, document, site_figures)
        VALUES ($1, $2, $3, $4, $5, $6, $7)
        """,
        *(order_id, revision, document["verdict"], document["final"], digest),
        *(document | {"revision": revision, "verified_at": iso(now)}, site_figures),
    )
    return True


async def latest(conn: Connection, order_ids: Sequence[int]) -> dict[int, Document]:
    found = await conn.fetch(
        """
        SELECT id, document FROM unnest($1::bigint[]) AS id, LATERAL (
            SELECT document FROM verifications WHERE order_id = id
            ORDER BY revision DESC LIMIT 1) v
        """,
        order_ids,
    )
    return {row["id"]: row["document"] for row in found}


async def revisions(conn: Connection, page: Page, order_id: int) -> list[Document]:
    """Revisions in order, with each site's figures inside each period."""
    found = await conn.fetch(
        """
        SELECT document, site_figures FROM verifications
        WHERE revision > coalesce($1::bigint, 0) AND order_id = $3 ORDER BY revision LIMIT $2
        """,
        *(page.after, page.fetch, order_id),
    )
    for document, site_figures in found:
        for period, sites in zip(
            document["periods"], msgspec.json.decode(site_figures), strict=True
        ):
            period["sites"] = sites
    return [row["document"] for row in found]


async def add_decision(conn: Connection, order_id: int, decision: Decision) -> None:
    await conn.execute(
        "INSERT INTO decisions (order_id, verdict, reason, decided_at, decided_by)"
        " VALUES ($1, $2, $3, $4, $5)",
        *(order_id, decision.verdict, decision.reason, decision.at, decision.by),
    )


async def decision(conn: Connection, order_id: int) -> Decision | None:
    row = await conn.fetchrow(
        "SELECT * FROM decisions WHERE order_id = $1 ORDER BY id DESC LIMIT 1", order_id
    )
    if row is None:
        return None
    return Decision(Verdict(row["verdict"]), row["reason"], row["decided_by"], row["decided_at"])


async def revision(conn: Connection, order_id: int, number: int) -> Row | None:
    """One revision's `document` and `digest`."""
    row = await conn.fetchrow(
        "SELECT document, digest FROM verifications WHERE order_id = $1 AND revision = $2::bigint",
        *(order_id, number),
    )
    return dict(row) if row else None


async def history(conn: Connection, order_id: int, newest: int, count: int) -> list[Document]:
    """Revisions from `newest` back, without their periods."""
    found = await conn.fetch(
        """
        SELECT document - 'periods' FROM verifications
        WHERE order_id = $1 AND revision <= $2 ORDER BY revision DESC LIMIT $3
        """,
        *(order_id, newest, count),
    )
    return [row[0] for row in found]


async def site_figures(conn: Connection, order_id: int, number: int) -> list[list[SiteFigure]]:
    stored = await conn.fetchval(
        "SELECT site_figures FROM verifications WHERE order_id = $1 AND revision = $2",
        *(order_id, number),
    )
    return msgspec.json.decode(stored, type=list[list[SiteFigure]])
