"""Large answers as JSON, several times faster than through their pydantic models.

Each model stays the only description of its answer. It is mirrored as a msgspec type, so it may
have no validators, serialisers or aliases.
"""

from collections.abc import Callable
from functools import cache, reduce
from operator import or_
from types import UnionType
from typing import Any, Union, get_args, get_origin

import msgspec
from fastapi import Response
from pydantic import BaseModel

from gateway.core.messages import Message


def answer(model: type[BaseModel], view: object, status_code: int = 200) -> Response:
    return Response(encoder(model)(view), status_code, media_type="application/json")


def encoder(model: type[BaseModel]) -> Callable[[object], bytes]:
    mirror = _mirror(model)

    def encode(view: object) -> bytes:
        shaped = msgspec.convert(
            view, mirror, strict=False, from_attributes=True, dec_hook=_as_message
        )
        return msgspec.json.encode(shaped, enc_hook=str)

    return encode


def _as_message(_kind: type, text: object) -> Message:
    return Message.verbatim(text)


@cache
def _mirror(kind: Any) -> Any:
    if get_origin(kind) in (Union, UnionType):
        return reduce(or_, map(_mirror, get_args(kind)))
    if get_origin(kind) is list:
        return list[_mirror(*get_args(kind))]  # type: ignore[misc]
    if get_origin(kind) or not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return kind
    fields: list[Any] = []
    for name, field in kind.model_fields.items():
        assert not field.metadata, f"{kind.__name__}.{name} is not plain"
        default = () if field.is_required() else (field.default,)
        annotation: Any = field.annotation
        fields.append((name, _mirror(annotation), *default))
    return msgspec.defstruct(kind.__name__, fields, kw_only=True, gc=False)
