"""Credentials from before logins knew their provider."""

import asyncpg

from gateway.core.database import schema
from gateway.registry.store import logins

EARLIER = """
    INSERT INTO installation (sandbox) VALUES (false);
    INSERT INTO providers VALUES ('seller'), ('buyer');
    INSERT INTO units VALUES ('kept'), ('sold');
    INSERT INTO sites (code) VALUES ('stays'), ('moved'), ('retired');
    INSERT INTO unit_versions VALUES
        ('kept', '1900-01-01', '9000-01-01', 'seller', 'demand', 'sites', '[]'),
        ('sold', '1900-01-01', '2021-01-01', 'seller', 'demand', 'sites', '[]'),
        ('sold', '2021-01-01', '9000-01-01', 'buyer', 'demand', 'sites', '[]');
    INSERT INTO site_versions VALUES
        ('stays', '1900-01-01', '9000-01-01', 'kept', 'a', '6.1TD', '{1}', '{1}'),
        ('moved', '1900-01-01', '9000-01-01', 'sold', 'b', '6.1TD', '{1}', '{1}'),
        ('retired', '1900-01-01', '2019-01-01', 'kept', 'c', '6.1TD', '{1}', '{1}');
    INSERT INTO tokens (name, role, provider, site, login, sha256, created_at, created_by)
    SELECT code, 'provider', NULL, code, code, code::bytea, '2020-01-01'::date, 'admin' FROM sites
    UNION SELECT 'seller', 'provider', 'seller', NULL, 'seller', 'x', '2020-01-01', 'admin';
    INSERT INTO mqtt_logins SELECT login, 'hash', created_at FROM tokens;
"""
# Today's code reads each holder's unit too, which a much later migration adds.
HOLDERS = """
    ALTER TABLE mqtt_logins RENAME TO logins;
    ALTER VIEW site_holders RENAME TO holders;
    CREATE VIEW site_holders AS SELECT *, NULL::text AS unit FROM holders;
"""


async def test_only_the_logins_of_sites_that_never_left_survive_the_upgrade(sandbox):
    migrations = dict(schema.migrations())
    conn = await asyncpg.connect(sandbox.connection["database_url"])
    try:
        await conn.execute("BEGIN; CREATE SCHEMA earlier; SET LOCAL search_path = earlier")
        for statements in (migrations[1], EARLIER, migrations[3], migrations[29], HOLDERS):
            await conn.execute(statements)
        in_force = await logins.hashes(conn, await conn.fetchval("SELECT now()"))
    finally:
        await conn.close()  # which rolls it all back
    assert sorted(in_force) == ["seller", "stays"]
