"""Pages of a collection, and the window of time that filters it."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
from fastapi import Depends, Query
from pydantic import Field, TypeAdapter

from gateway.api.schemas.fields import MAX_ID, Code, Instant, Line, UserName
from gateway.rules.errors import InvalidError
from gateway.rules.periods import ALWAYS, Period
from gateway.store.database import Page, Row

PAGE_SIZE = 1000

_Id = Annotated[int, Field(ge=0, le=MAX_ID)]


@dataclass(frozen=True, slots=True)
class Pager(Page):
    def of(self, items: Sequence[Any], *key: str) -> Row:
        """Shape what the store fetched. `key` names the fields that order it."""
        if len(items) <= self.limit:
            return {"items": items, "next": None}
        last = items[self.limit - 1]
        values = [last[name] for name in key]
        after = msgspec.json.encode(values if len(values) > 1 else values[0])
        return {
            "items": items[: self.limit],
            "next": base64.urlsafe_b64encode(after).decode().rstrip("="),
        }


def _pager(key_type: Any) -> Callable[..., Any]:
    key = TypeAdapter(key_type)

    async def pager(
        cursor: Annotated[Line | None, Query(description="The `next` of the page before.")] = None,
        limit: Annotated[int, Query(ge=1, le=PAGE_SIZE)] = PAGE_SIZE,
    ) -> Pager:
        try:
            after = key.validate_json(base64.urlsafe_b64decode(f"{cursor}==")) if cursor else None
        except ValueError:
            raise InvalidError(
                "invalid_cursor", "cursor is not one that this route gave. Pass `next` as it came."
            ) from None
        return Pager(after, limit)

    return pager


async def _any_window(start: Instant | None = None, end: Instant | None = None) -> Period:
    return Period(start or ALWAYS.start, end or ALWAYS.end)


async def _given_window(start: Instant, end: Instant) -> Period:
    return Period(start, end)


ById = Annotated[Pager, Depends(_pager(_Id))]
ByCode = Annotated[Pager, Depends(_pager(Code))]
ByUserName = Annotated[Pager, Depends(_pager(UserName))]
ByTime = Annotated[Pager, Depends(_pager(Instant))]
ByTimeAndBatch = Annotated[Pager, Depends(_pager(tuple[Instant, _Id, Instant]))]
Window = Annotated[Period, Depends(_any_window)]
GivenWindow = Annotated[Period, Depends(_given_window)]
