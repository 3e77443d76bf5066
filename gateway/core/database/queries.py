"""Plain INSERT, UPDATE and SELECT for the stores. Their SQL comes from constants, never input."""

from collections.abc import Mapping

from gateway.core.database.connections import Connection, Page, Row, rows


def attributes(record: object, *names: str) -> Row:
    """Return these attributes of a record by name, as columns to store or fields to show."""
    return {name: getattr(record, name) for name in names}


async def insert(conn: Connection, table: str, /, **columns: object) -> Row:
    """Add a row, and return it with its id and defaults."""
    places = ", ".join(f"${number}" for number in range(1, len(columns) + 1))
    sql = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({places}) RETURNING *"
    return rows(await conn.fetch(sql, *columns.values()))[0]


async def update_row(conn: Connection, table: str, row_id: int, /, **columns: object) -> Row:
    """Set columns of a row that exists, and return it."""
    changes = ", ".join(f"{name} = ${number}" for number, name in enumerate(columns, 2))
    sql = f"UPDATE {table} SET {changes} WHERE id = $1 RETURNING *"
    return rows(await conn.fetch(sql, row_id, *columns.values()))[0]


async def select(
    conn: Connection, source: str, where: Mapping[str, object], page: Page | None = None
) -> list[Row]:
    """Return a page of the rows of `source`, or all of them, in order of id.

    `where` gives each condition the value of its `$`, as in `{"unit = $": unit}`. A condition
    whose value is None is left out.
    """
    after, order = (page or Page()).by_id()
    given = {sql: value for sql, value in where.items() if value is not None}
    conditions = [f"({sql.replace('$', f'${number}')})" for number, sql in enumerate(given, 3)]
    found = await conn.fetch(
        f"SELECT * FROM {source} WHERE {' AND '.join([after, *conditions])}"
        f" ORDER BY {order} LIMIT $2",
        *((page.after, page.fetch) if page else (None, None)),
        *given.values(),
    )
    return rows(found)
