"""What the agent keeps on disk: its readings, and a few notes such as the order book.

Every write is flushed before it returns, so that neither a kill nor a power cut undoes it.
"""

import fcntl
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import msgspec

from gateway.core.errors import ConflictError, UnavailableError
from gateway.core.periods import EPOCH, iso
from gateway.metering.rules.readings import Reading

_MILLISECOND = timedelta(milliseconds=1)
_SCHEMA = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    CREATE TABLE IF NOT EXISTS readings (
        ts_ms INTEGER PRIMARY KEY, item BLOB NOT NULL, sent INTEGER NOT NULL DEFAULT 0);
    CREATE INDEX IF NOT EXISTS by_state ON readings (sent, ts_ms);
    CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value BLOB NOT NULL);
"""


class BufferedReading(NamedTuple):
    ts_ms: int
    item: bytes  # the reading as it is published


class Buffer:
    """The SQLite file of readings and notes. Raises sqlite3.Error if the disk is full or fails."""

    def __init__(self, db: sqlite3.Connection, keep: timedelta, max_readings: int) -> None:
        self._db = db
        self._keep = keep
        self._max_readings = max_readings
        self._count: int = db.execute("SELECT count(*) FROM readings").fetchone()[0]

    def add(self, reading: Reading) -> int:
        """Commit a reading, unless its instant has one. Return how many unsent ones were lost."""
        ts_ms = _milliseconds(reading.ts)
        values = reading._asdict() | {"site": None, "ts": iso(EPOCH + ts_ms * _MILLISECOND)}
        item = msgspec.json.encode({name: v for name, v in values.items() if v is not None})
        with self._db as db:
            added = db.execute("INSERT OR IGNORE INTO readings VALUES (?, ?, 0)", (ts_ms, item))
            expired = db.execute(
                "DELETE FROM readings WHERE sent = 1 AND ts_ms < ?",
                (_milliseconds(reading.ts - self._keep),),
            )
            count = self._count + added.rowcount - expired.rowcount
            count -= self._drop_oldest(count - self._max_readings, sent=True)
            lost = self._drop_oldest(count - self._max_readings, sent=False)
        self._count = count - lost
        return lost

    def unsent(self, most: int) -> list[BufferedReading]:
        """Return the newest unsent readings, in time order: live ones never wait for a backlog."""
        found = self._db.execute(
            "SELECT ts_ms, item FROM readings WHERE sent = 0 ORDER BY ts_ms DESC LIMIT ?", (most,)
        )
        return sorted(map(BufferedReading._make, found))

    def count_unsent(self) -> int:
        count: int = self._db.execute("SELECT count(*) FROM readings WHERE sent = 0").fetchone()[0]
        return count

    def mark_sent(self, entries: Sequence[BufferedReading]) -> None:
        with self._db as db:
            db.executemany("UPDATE readings SET sent = 1 WHERE ts_ms = ?", [e[:1] for e in entries])

    def send_again(self, start: datetime, end: datetime) -> int:
        """Put a period's readings back among those that wait, and return their number."""
        with self._db as db:
            return db.execute(
                "UPDATE readings SET sent = 0 WHERE ts_ms >= ? AND ts_ms < ?",
                (_milliseconds(start), _milliseconds(end)),
            ).rowcount

    def note(self, name: str, value: bytes) -> None:
        with self._db as db:
            db.execute("INSERT OR REPLACE INTO notes VALUES (?, ?)", (name, value))

    def noted(self, name: str) -> bytes | None:
        found = self._db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return found[0] if found else None

    def _drop_oldest(self, count: int, *, sent: bool) -> int:
        if count <= 0:
            return 0
        return self._db.execute(
            "DELETE FROM readings WHERE ts_ms IN"
            " (SELECT ts_ms FROM readings WHERE sent = ? ORDER BY ts_ms LIMIT ?)",
            (sent, count),
        ).rowcount


@contextmanager
def open_buffer(
    directory: Path, owner: str, keep: timedelta, max_readings: int
) -> Iterator[Buffer]:
    """Open a directory's buffer. It serves one agent at a time, and one `owner` for ever."""
    path = directory / "buffer.sqlite"
    with ExitStack() as stack:
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = stack.enter_context((directory / "edge.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            db = stack.enter_context(closing(sqlite3.connect(path)))
            db.executescript(_SCHEMA)
            buffer = Buffer(db, keep, max_readings)
            _claim(buffer, directory, owner)
        except BlockingIOError:
            raise ConflictError("data_dir_in_use.another_agent", directory=directory) from None
        except (OSError, sqlite3.Error) as error:
            raise UnavailableError("buffer_unusable", path=path, error=error) from None
        yield buffer


def _claim(buffer: Buffer, directory: Path, owner: str) -> None:
    """Record or check the owner: one site's readings must never be published as another's."""
    found = buffer.noted("owner")
    if found is None:
        buffer.note("owner", owner.encode())
    elif found.decode() != owner:
        raise ConflictError(
            "data_dir_taken", directory=directory, found=found.decode(), owner=owner
        )


def _milliseconds(instant: datetime) -> int:
    return (instant - EPOCH) // _MILLISECOND
