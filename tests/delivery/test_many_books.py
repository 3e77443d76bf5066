"""Reading many books costs the same on any day, whatever the planner last saw of deliveries."""

import pytest

from gateway.delivery.store import books

SITES = 600
OPEN = "SELECT login FROM deliveries WHERE last_revision IS NULL"
ROWS_READ = """
    SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'deliveries'
"""


@pytest.fixture
def world(own_world):
    return own_world


async def test_books_are_read_in_linear_time_once_earlier_orders_have_ended(world, gateway):
    sites = world.aggregation("A", [10] * SITES)
    async with gateway.connection() as conn:
        await conn.execute("ALTER TABLE deliveries SET (autovacuum_enabled = false)")
        world.order("A", "17:00", "18:00")
        world.clock("18:00")
        world.until(lambda: not world.server.sql(OPEN))
        await conn.execute("VACUUM ANALYZE deliveries")
        order_id = world.order("A", "21:00", "22:00")

        async with conn.transaction():
            before = await conn.fetchval(ROWS_READ)
            found = await books.of_logins(conn, sites)
            rows_read = await conn.fetchval(ROWS_READ) - before
    assert [[entry.id for entry in book.read().orders] for book in found] == [[order_id]] * SITES
    assert SITES <= rows_read < 10 * SITES
