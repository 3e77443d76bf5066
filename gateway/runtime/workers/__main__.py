"""`python -m gateway.runtime.workers ROLE`, as the supervisor runs it."""

import sys

from gateway.runtime.workers.entry import main

main(sys.argv[1])
