"""Decoding telemetry's JSON, however it came. Nothing raises: what is wrong becomes `Refused`."""

import json
import re
from datetime import datetime, timedelta
from decimal import Decimal
from math import isfinite
from typing import Annotated, Any

import msgspec

from gateway.core.messages import Message
from gateway.core.periods import EPOCH, LATEST, Period, parse_instant
from gateway.metering.rules.meter_readings import MAX_KW, MeterReading
from gateway.metering.rules.readings import RECORD_LENGTHS, Item, Reading, Reason, Record, Refused

MAX_PAYLOAD_BYTES = 2 * 2**20
MAX_ITEMS = 20_000

_EXCERPT_CHARACTERS = 500
_MAX_COUNTER_KWH = 1e15
_LATEST_SECONDS = LATEST.timestamp()
_FIGURES = frozenset(("p_kw", "q_kvar", "e_kwh", "gen_kw", "kwh"))
_is_number = re.compile(r" *[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)? *").fullmatch


class _Fields(msgspec.Struct, gc=False):
    ts: str | float | None = None
    p_kw: float | None = None
    q_kvar: float | None = None
    e_kwh: float | None = None
    gen_kw: float | None = None
    start: str | float | None = None
    end: str | float | None = None
    kwh: float | None = None
    site: str | None = None


class _StrictFields(_Fields, forbid_unknown_fields=True):
    pass


_Power = Annotated[float, msgspec.Meta(ge=-float(MAX_KW), le=float(MAX_KW))]
_Counter = Annotated[float, msgspec.Meta(ge=-_MAX_COUNTER_KWH, le=_MAX_COUNTER_KWH)]


class _Plain(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """The common message, one sound reading, which the decoder can check by itself."""

    ts: str | float
    p_kw: _Power
    q_kvar: _Power | None = None
    e_kwh: _Counter | None = None
    gen_kw: _Power | None = None
    site: str | None = None


class _RefusalError(Exception):
    def __init__(self, reason: Reason, code: str, /, **arguments: object) -> None:
        self.reason, self.detail = reason, Message(code, **arguments)


_PLAIN = msgspec.json.Decoder(_Plain)
_LENIENT = msgspec.json.Decoder(_Fields | list[_Fields])
_STRICT = msgspec.json.Decoder(_StrictFields | list[_StrictFields])


def decode_telemetry(payload: bytes, *, strict: bool = False) -> list[Item]:
    """Return one item for each in the payload. `strict` also refuses unknown fields."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return [_too_large(Message("ingest.bytes", count=len(payload)))]
    try:
        f = _PLAIN.decode(payload)
        fields = (f.site, _instant("ts", f.ts), f.p_kw, f.q_kvar, f.e_kwh, f.gen_kw)
    except (msgspec.DecodeError, ValueError, _RefusalError):
        return _decode_any(payload, strict=strict)
    return [tuple.__new__(Reading, fields)]  # half the cost of calling the class


def _decode_any(payload: bytes, *, strict: bool) -> list[Item]:
    try:
        decoded = (_STRICT if strict else _LENIENT).decode(payload)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return _decode_each(payload, _StrictFields if strict else _Fields)
    if not isinstance(decoded, list):
        return [_item(decoded)]
    if len(decoded) > MAX_ITEMS:
        return [_too_large(Message("ingest.items", items=len(decoded)))]
    return [_item(fields) for fields in decoded]


def excerpts(payload: bytes, count: int) -> list[str]:
    """Return the text of each of a payload's `count` items, cut short, for a rejection."""
    if count == 1:
        return [payload[:_EXCERPT_CHARACTERS].decode(errors="backslashreplace")]
    try:
        return [json.dumps(item)[:_EXCERPT_CHARACTERS] for item in json.loads(payload)]
    except (ValueError, RecursionError):
        return excerpts(payload, 1) * count


def _decode_each(payload: bytes, shape: type[_Fields]) -> list[Item]:
    """Decode slowly, to tell the good items from the bad. NaN is read, as Python writes it."""
    try:
        decoded = json.loads(payload, parse_int=float)  # int() refuses very long numbers
    except (ValueError, RecursionError) as error:
        example = '{"ts": "2027-01-12T18:00:00+01:00", "p_kw": 812.5}'
        detail = Message("ingest.payload_not_json", error=error, example=example)
        return [Refused(Reason.MALFORMED, detail)]
    values = decoded if isinstance(decoded, list) else [decoded]
    if len(values) > MAX_ITEMS:
        return [_too_large(Message("ingest.items", items=len(values)))]
    return [_convert(value, shape) for value in values]


def _convert(value: Any, shape: type[_Fields]) -> Item:
    site = value.get("site") if isinstance(value, dict) else None
    try:
        if isinstance(value, dict):
            value = value | {
                name: _unquoted(name, value[name]) for name in value if name in _FIGURES
            }
        return _item(msgspec.convert(value, shape))
    except _RefusalError as refusal:
        detail = refusal.detail
    except (msgspec.ValidationError, ValueError, OverflowError) as error:
        detail = Message.verbatim(str(error).replace("`$.", "`")[:_EXCERPT_CHARACTERS] + ".")
    return Refused(Reason.MALFORMED, detail, site if isinstance(site, str) else None)


def _unquoted(field: str, value: object) -> object:
    """Read a number in quotes, as many devices write it."""
    if not isinstance(value, str):
        return value
    if not _is_number(value):
        raise _RefusalError(
            Reason.MALFORMED, "ingest.not_a_number", field=field, value=repr(value[:40])
        )
    return float(value)


def _item(fields: _Fields) -> Item:
    try:
        if fields.ts is None and not (fields.start is fields.end is fields.kwh is None):
            return _record(fields)
        return _reading(fields)
    except _RefusalError as refusal:
        return Refused(refusal.reason, refusal.detail, fields.site)


def _reading(f: _Fields) -> Reading:
    ts = _instant("ts", f.ts)
    if f.p_kw is None and f.e_kwh is None and f.gen_kw is None:
        raise _RefusalError(Reason.MALFORMED, "ingest.p_kw_missing")
    return Reading(
        f.site,
        ts,
        _bounded("p_kw", f.p_kw, MAX_KW),
        _bounded("q_kvar", f.q_kvar, MAX_KW),
        _bounded("e_kwh", f.e_kwh, _MAX_COUNTER_KWH),
        _bounded("gen_kw", f.gen_kw, MAX_KW),
    )


def _record(f: _Fields) -> Record:
    start, end = _instant("start", f.start), _instant("end", f.end)
    kwh = _bounded("kwh", f.kwh, MAX_KW)
    if kwh is None:
        raise _RefusalError(Reason.MALFORMED, "ingest.kwh_missing")
    if kwh < 0:
        raise _RefusalError(Reason.OUT_OF_RANGE, "ingest.kwh_negative")
    if end - start not in RECORD_LENGTHS or not Period(start, end).is_aligned(end - start):
        raise _RefusalError(Reason.MALFORMED, "ingest.bad_record_length")
    return Record(
        f.site, MeterReading(Period(start, end), round(Decimal(repr(kwh)), 9).normalize())
    )


def _instant(field: str, value: str | float | None) -> datetime:
    if value is None:
        raise _RefusalError(Reason.MALFORMED, "ingest.time_missing", field=field)
    if isinstance(value, str):
        try:
            return parse_instant(value)
        except ValueError as error:
            if not _is_number(value):
                raise _RefusalError(
                    Reason.MALFORMED, "ingest.bad_time", field=field, error=error.args[0]
                ) from None
            value = float(value)
    if 0 <= value < _LATEST_SECONDS:
        return EPOCH + timedelta(0, value)
    if _LATEST_SECONDS <= value < _LATEST_SECONDS * 1000:  # as milliseconds, from 1970 on
        return EPOCH + timedelta(0, 0, 0, value)
    raise _RefusalError(Reason.OUT_OF_RANGE, "ingest.not_unix_seconds", field=field, value=value)


def _bounded(field: str, value: float | None, limit: float) -> float | None:
    if value is None or -limit <= value <= limit:
        return value
    if not isfinite(value):
        raise _RefusalError(Reason.NOT_FINITE, "ingest.not_finite", field=field, value=value)
    raise _RefusalError(Reason.OUT_OF_RANGE, "ingest.beyond_any_site", field=field, value=value)


def _too_large(size: Message) -> Refused:
    limits = {"max_payload_bytes": MAX_PAYLOAD_BYTES, "max_items": MAX_ITEMS}
    return Refused.because(Reason.TOO_LARGE, "ingest.too_large", size=size, **limits)
