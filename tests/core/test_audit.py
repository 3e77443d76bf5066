"""Searching the audit log."""

import secrets

import pytest

from gateway.core.access import SYSTEM
from gateway.core.database.connections import Page
from gateway.core.periods import ALWAYS, Period
from gateway.core.store import audit
from gateway.runtime.wiring import prepare_database
from tests.support.servers.databases import new_database
from tests.support.storage import opened


@pytest.fixture
async def gateway(sandbox):
    with new_database(sandbox, timescaledb=False) as database:
        async with opened(database) as gateway:
            await prepare_database(gateway)
            yield gateway


async def test_a_search_filters_and_may_leave_out_long_details(gateway):
    long = secrets.token_hex(4000)
    async with gateway.write() as tx:
        await tx.audit(SYSTEM, "note", "short", text="a")
        await tx.audit(SYSTEM, "note", "long", text=long)
        await tx.audit(SYSTEM, "other", "short")

        async def details(window=ALWAYS, subject=None, *, brief=False):
            found = await audit.search(tx.conn, Page(), window, None, "note", subject, brief=brief)
            return [entry["details"] for entry in found]

        assert await details() == [{"text": "a"}, {"text": long}]
        assert await details(brief=True) == [{"text": "a"}, None]
        assert await details(subject="short") == [{"text": "a"}]
        assert await details(Period(ALWAYS.start, tx.now)) == []
