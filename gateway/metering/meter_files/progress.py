"""How far each meter file in flight has got. It matters only while its request lasts."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum

from gateway.core.access import Caller
from gateway.core.errors import ConflictError, NotFoundError


class Stage(StrEnum):
    RECEIVING = "receiving"
    WAITING = "waiting"
    READING = "reading"
    STORING = "storing"


@dataclass(slots=True)
class Import:
    stage: Stage = Stage.RECEIVING
    percent: int | None = None  # of the stage

    def begin(self, stage: Stage) -> None:
        self.stage, self.percent = stage, None

    def advance(self, share: float) -> None:
        self.percent = min(100, int(share * 100))


class Imports:
    def __init__(self) -> None:
        self._running: dict[tuple[Caller, str], Import] = {}
        self.large_turn = asyncio.Lock()  # large files go one at a time, which bounds memory

    @contextmanager
    def track(self, caller: Caller, name: str | None) -> Iterator[Import]:
        if name is None:
            yield Import()
            return
        if (caller, name) in self._running:
            raise ConflictError("import_running", name=name)
        try:
            yield self._running.setdefault((caller, name), Import())
        finally:
            del self._running[caller, name]

    def find(self, caller: Caller, name: str) -> Import:
        if found := self._running.get((caller, name)):
            return found
        raise NotFoundError("unknown_import", name=name)
