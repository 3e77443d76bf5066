"""Checking JSON and rows against a model. Subprocesses import it, so it must load quickly."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gateway.core.errors import Fault, InvalidError
from gateway.core.messages import Message

MOST_FAULTS = 1000  # in one answer

Model = TypeVar("Model", bound=BaseModel)


def from_json(model: type[Model], body: bytes) -> Model:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        raise invalid_request(faults_of(error.errors(include_input=False))) from None


def validated(
    model: type[Model], rows: Iterable[tuple[int, dict[str, Any]]]
) -> list[tuple[int, Model]]:
    """Check a file's rows as if they had come as JSON. Faults are given by line."""
    checked, faults = [], []
    for line, fields in rows:
        try:
            checked.append((line, model.model_validate(fields)))
        except ValidationError as error:
            faults += faults_of(error.errors(include_input=False), line)
            if len(faults) >= MOST_FAULTS:
                break
    if faults:
        raise invalid_request(faults)
    return checked


def invalid_request(faults: Sequence[Fault]) -> InvalidError:
    first, faults = faults[0], faults[:MOST_FAULTS]
    said = Message("http.in_field", field=first.field, fault=first.detail)
    if first.line:
        said = Message("http.on_line", line=first.line, fault=said)
    more = Message("http.more_faults", count=len(faults) - 1) if len(faults) > 1 else None
    return InvalidError("invalid_request", Message.join([said, more]), faults=faults)


def faults_of(found: Sequence[Mapping[str, Any]], line: int | None = None) -> list[Fault]:
    """Reword pydantic's errors, without the input: it may be huge, or not fit for JSON."""
    faults = []
    for error in found[:MOST_FAULTS]:
        path = [part for part in error["loc"] if part not in ("body", "query", "path", "header")]
        row = None if line else next((part + 1 for part in path if isinstance(part, int)), None)
        field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")
        if error["type"] == "json_invalid":
            field, row = "", None
        faults.append(Fault(_explain(error), field[:200] or "body", line, row))
    return faults


def _explain(error: Mapping[str, Any]) -> Message:
    if error["type"] == "json_invalid":
        return Message("http.not_json", error=error["ctx"]["error"])
    if isinstance(error.get("input"), bytes):
        return Message("http.send_json")
    if error["type"] == "extra_forbidden":
        return Message("http.unknown_field")
    match error.get("ctx", {}).get("error"):
        case ValueError(args=[Message() as clause]):  # from one of our validators
            return Message("api.fault", clause=clause)
    return Message("api.fault", clause=error["msg"].removeprefix("Value error, "))
