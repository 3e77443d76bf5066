"""Pages of a collection, and the window of time that filters it."""

import base64
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
from fastapi import Depends, Query, Response
from pydantic import Field, TypeAdapter

from gateway.api.schemas.fields import MAX_ID, Code, Instant, Line, UserName
from gateway.core.database.connections import Page, Row
from gateway.core.errors import InvalidError
from gateway.core.pacing import paced
from gateway.core.periods import ALWAYS, Period

PAGE_SIZE = 1000
PAGE_BYTES = 8 * 2**20  # after which a page of large items ends early
ORDERS_AT_ONCE = 50
AUDIT_AT_ONCE = 20
SERIES_AT_ONCE = 3  # programmes, each of which may hold years

Search = Callable[[Page], Awaitable[Sequence[Any]]]

_Id = Annotated[int, Field(ge=0, le=MAX_ID)]


@dataclass(frozen=True, slots=True)
class Pager(Page):
    def of(self, items: Sequence[Any], *key: str) -> Row:
        """Shape what the store fetched. `key` names the fields that order it."""
        if len(items) <= self.limit:
            return {"items": items, "next": None}
        return {"items": items[: self.limit], "next": _cursor(items[self.limit - 1], *key)}

    async def of_large(
        self, search: Search, key: str, encode: Callable[[Any], bytes], *, at_once: int
    ) -> Response:
        """Answer with a page of large items, of which only `at_once` are held as objects."""
        items: list[bytes] = []
        size_bytes, cursor, following = 0, None, None
        async for item in every_item(search, key, min(at_once, self.fetch), self.after):
            if len(items) == self.limit or size_bytes >= PAGE_BYTES:
                following = cursor
                break
            items.append(encode(item))
            size_bytes, cursor = size_bytes + len(items[-1]), _cursor(item, key)
        page = {"items": list(map(msgspec.Raw, items)), "next": following}
        return Response(msgspec.json.encode(page), media_type="application/json")


async def every_item(
    search: Search, key: str, at_once: int, after: Any = None
) -> AsyncIterator[Any]:
    """Go through a collection that `key` orders, in steps that hold nobody up."""
    while True:
        found = await search(Page(after, limit=at_once - 1))  # it fetches one more
        async for item in paced(found):
            yield item
        if len(found) < at_once:
            return
        after = _field(found[-1], key)


def _field(item: Any, name: str) -> Any:
    return item[name] if isinstance(item, dict) else getattr(item, name)


def _cursor(last: Any, *key: str) -> str:
    values = [_field(last, name) for name in key]
    after = msgspec.json.encode(values if len(values) > 1 else values[0])
    return base64.urlsafe_b64encode(after).decode().rstrip("=")


def _pager(key_type: Any) -> Callable[..., Any]:
    key = TypeAdapter(key_type)

    async def pager(
        cursor: Annotated[Line | None, Query(description="The `next` of the page before.")] = None,
        limit: Annotated[int, Query(ge=1, le=PAGE_SIZE)] = PAGE_SIZE,
    ) -> Pager:
        try:
            after = key.validate_json(base64.urlsafe_b64decode(f"{cursor}==")) if cursor else None
        except ValueError:
            raise InvalidError("invalid_cursor") from None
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
