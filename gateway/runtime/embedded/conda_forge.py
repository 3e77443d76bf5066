"""Install one package from conda-forge: `python conda_forge.py SPEC PREFIX CACHE`.

This runs as a process of its own, so that the gateway carries none of the solver's memory or
threads, and a fetch can be interrupted.
"""

import asyncio
import fcntl
import os
import shutil
import sys
from pathlib import Path

COMPLETE = ".complete"


async def _install(spec: str, prefix: Path, cache: Path) -> None:
    import rattler  # noqa: PLC0415 - slow to load, and needed once per machine

    records = await rattler.solve(
        ["conda-forge"],
        [spec],
        gateway=rattler.Gateway(cache_dir=cache / "repodata"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, prefix, cache_dir=cache / "packages", show_progress=False)


def _install_once(spec: str, prefix: Path, cache: Path) -> None:
    # Packages hold their own path, so they cannot be installed aside and renamed into place.
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with (prefix.parent / ".lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (prefix / COMPLETE).exists():
            return
        shutil.rmtree(prefix, ignore_errors=True)
        asyncio.run(_install(spec, prefix, cache))
        (prefix / COMPLETE).touch()


if __name__ == "__main__":
    status = 0
    try:
        _install_once(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
    except Exception as error:  # noqa: BLE001 - rattler's errors share no base class
        sys.stderr.write(f"{error}\n")
        sys.stderr.flush()
        status = 1
    os._exit(status)  # rattler's threads may still be running, which is unsafe in a normal exit
