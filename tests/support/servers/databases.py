"""Databases of a test's own, on the shared sandbox's PostgreSQL."""

import uuid
from contextlib import closing, contextmanager
from types import SimpleNamespace

from tests.support.sessions import Session


class Database:
    def __init__(self, url):
        self.url = url

    def sql(self, query, *args):
        with closing(Session(self.url)) as session:
            return session.fetch(query, *args)

    def one(self, query, *args):
        return self.sql(query, *args)[0][0]

    def contents(self):
        """Every table's rows, the sequences, and every trigger, constraint and index."""
        tables = self.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        whole = " UNION ALL ".join(
            f"SELECT '{name}', ARRAY(SELECT t::text FROM {name} t ORDER BY 1)" for (name,) in tables
        )
        return SimpleNamespace(
            tables=dict(self.sql(whole)),
            sequences=dict(
                self.sql(
                    "SELECT sequencename, last_value FROM pg_sequences WHERE schemaname = 'public'"
                )
            ),
            guards=self.sql(
                """
                SELECT pg_get_triggerdef(t.oid) || tgenabled::text FROM pg_trigger t
                JOIN pg_class c ON c.oid = tgrelid WHERE relnamespace = 'public'::regnamespace
                AND NOT tgisinternal AND tgname <> 'ts_insert_blocker'
                UNION ALL SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint
                WHERE connamespace = 'public'::regnamespace
                UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY 1
                """
            ),
        )


@contextmanager
def new_database(sandbox, *, timescaledb):
    """Without TimescaleDB, its user has no right but to create tables."""
    name = f"own_{uuid.uuid4().hex}"
    server = sandbox.connection["database_url"].rpartition("/")[0]
    sandbox.sql(f"CREATE DATABASE {name}")
    database = Database(f"{server}/{name}")
    if not timescaledb:
        database.sql(f"CREATE ROLE {name} LOGIN PASSWORD '{name}'")
        database.sql(f"GRANT CREATE ON SCHEMA public TO {name}")
        database = Database(f"postgresql://{name}:{name}@{server.rpartition('@')[2]}/{name}")
    try:
        yield database
    finally:
        sandbox.sql(f"DROP DATABASE {name} WITH (FORCE)")
        sandbox.sql(f"DROP ROLE IF EXISTS {name}")
