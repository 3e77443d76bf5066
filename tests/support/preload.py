"""All that `tests.support.warm` does once, before its forks. Nothing else may import this."""

import gc
import os
from contextlib import suppress
from importlib import import_module
from tempfile import TemporaryDirectory

from argon2 import PasswordHasher, profiles
from starlette.routing import NoMatchFound

gc.disable()
with TemporaryDirectory() as scratch:
    # This chooses the kind of metrics. Each fork opens them again in its own data directory.
    os.environ["PROMETHEUS_MULTIPROC_DIR"] = scratch
    for name in ("main", "sandbox.simulate_run"):
        import_module(f"gateway.cli.{name}")
    for role in import_module("gateway.runtime.settings").WORKERS:
        import_module(f"gateway.runtime.workers.{role}")
    import_module("gateway.runtime.extensions").services()
    for library in ("charset_normalizer", "openpyxl"):
        import_module(library)
    with suppress(NoMatchFound):  # FastAPI finishes a route when it first looks at it
        import_module("gateway.runtime.serve").whole_app(sandbox=True).url_path_for("no route")
# At its real cost, hashing passwords is a tenth of the tests' work. A cold server keeps that cost.
import_module("gateway.registry.users")._HASHER = PasswordHasher.from_parameters(profiles.CHEAPEST)
gc.freeze()
gc.enable()
