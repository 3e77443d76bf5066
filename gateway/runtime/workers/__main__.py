"""`python -m gateway.runtime.workers ROLE`, as the supervisor runs it."""

import sys
from importlib import import_module

# structlog imports rich if it can, at 3 MB a worker, for tracebacks that Relevo's logs do not use.
sys.modules["rich"] = None  # type: ignore[assignment]
import_module("gateway.runtime.workers.entry").main(sys.argv[1])
