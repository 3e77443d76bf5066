"""Judging stored cases again, to check that they give what was stored with them."""

import asyncio
import json

import asyncpg

from gateway.activations.verifier import Verifier
from gateway.orders.rules.duties import Deliver, Interrupt, Reduce
from gateway.orders.store import stored_cases, stored_figures
from gateway.runtime.extensions import services

_DUTIES = {"reduce": Reduce, "deliver": Deliver, "interrupt": Interrupt}


def replayed(server, order_id, duty):
    """Check every revision of an order against its case, and return their documents."""
    (verifier,) = (v for v in services() if isinstance(v, Verifier) and v.duty is _DUTIES[duty])
    return asyncio.run(_replayed(server.connection["database_url"], order_id, verifier))


async def _replayed(url, order_id, verifier):
    conn = await asyncpg.connect(url)
    try:
        query = "SELECT document FROM verifications WHERE order_id = $1 ORDER BY revision"
        documents = [json.loads(row[0]) for row in await conn.fetch(query, order_id)]
        for stored in documents:
            number = stored["revision"]
            case = await stored_cases.read(conn, order_id, number, verifier.case_type)
            again = verifier.judge(case)
            assert stored == again.document | {
                "summary": again.document["summary"].to_json(),
                "revision": number,
                "verified_at": stored["verified_at"],
                "rule_version": verifier.version,
                "has_case": True,
            }
            by_site = await stored_figures.read(conn, order_id, number)
            assert json.loads(by_site) == again.site_figures
        return documents
    finally:
        await conn.close()
