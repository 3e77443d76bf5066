"""A sandbox's empty, migrated database, made once and copied, which saves each server a second."""

import asyncio
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from gateway.core.database import connections, schema
from gateway.runtime.embedded.postgres import EmbeddedPostgres


async def _make(directory):
    postgres = EmbeddedPostgres(directory)
    await postgres.start()
    try:
        pool = await connections.connect(postgres.url, "original", 1)
        async with pool.acquire() as conn, conn.transaction():
            await schema.migrate(conn, sandbox=True)
            await schema.use_timescaledb(conn)
        # A quarter of the machine's memory takes longer to lay out than a test takes to run.
        await pool.execute("ALTER SYSTEM SET shared_buffers = '128MB'")
        await pool.close()
    finally:
        await postgres.stop()


@cache
def _original():
    """It is removed when the process ends."""
    directory = TemporaryDirectory(prefix="relevo-cluster-")
    with ThreadPoolExecutor() as pool:  # a browser's driver may hold this thread's event loop
        pool.submit(asyncio.run, _make(Path(directory.name))).result()
    return directory


def copy_cluster(data_dir):
    target = data_dir / "postgres"
    target.mkdir(mode=0o700, parents=True)
    parts = [Path(_original().name, name) for name in ("data", "password")]
    subprocess.run(["cp", "-a", *parts, target], check=True)  # shutil would not keep the owner
