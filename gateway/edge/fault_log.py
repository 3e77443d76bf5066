"""Logging for faults that last: a line when one starts or changes, and one when it ends."""

import structlog

log = structlog.get_logger()


class FaultLog:
    def __init__(self, started: str, ended: str) -> None:
        self._started, self._ended = started, ended
        self._cause: str | None = None

    def report(self, cause: object) -> None:
        if str(cause) != self._cause:
            self._cause = str(cause)
            log.warning(self._started, cause=self._cause)

    def clear(self) -> None:
        if self._cause is not None:
            self._cause = None
            log.info(self._ended)
