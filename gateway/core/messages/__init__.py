"""A message is a code and its arguments, and is put into English or Spanish only when shown.

The catalogue's templates are those of `str.format`, with three additions:

- A list is joined with commas, or with the field's spec if it has one: `{units: and }`.
- In Spanish, numbers get Spanish marks (1.234,5). `{number!s}` keeps a number as it is typed.
- `{clause:sentence}` gives a clause its capital and its full stop.
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime, time, timezone
from decimal import Decimal
from functools import cache
from string import Formatter
from types import MappingProxyType
from typing import Any

from gateway.core.messages import catalogue
from gateway.core.messages.catalogue import Language

__all__ = ["Language", "Message", "number_marks", "page_text"]

_VERBATIM = "verbatim"


class Message:
    """Something that Relevo says to a person, such as `Message("unit_retired", unit="UP1")`.

    Arguments may be text, numbers, dates, other messages, and lists of those. Any other object
    stands for its `message` if it has one, and otherwise for its text. The argument `count`
    picks the singular or the plural of an entry that has both.
    """

    __slots__ = ("_arguments", "_code")

    def __init__(self, code: str, /, **arguments: object) -> None:
        for name, value in arguments.items():
            if type(value) not in _IMMUTABLE:
                arguments[name] = _frozen(value)
        self._code, self._arguments = code, arguments

    @staticmethod
    def verbatim(text: object) -> "Message":
        """Carry text that is not ours to translate: a library's, the system's or a person's.

        A message stays as it is, and so does one that an exception was raised with.
        """
        if isinstance(text, Exception) and text.args and isinstance(text.args[0], Message):
            return text.args[0]
        return text if isinstance(text, Message) else Message(_VERBATIM, text=str(text))

    @staticmethod
    def join(parts: Iterable["Message | None"]) -> "Message":
        """Put sentences one after another, with a space between them. None is left out."""
        return Message("sentences", parts=filter(None, parts))

    @property
    def code(self) -> str:
        return self._code

    @property
    def arguments(self) -> Mapping[str, Any]:
        return MappingProxyType(self._arguments)

    def text(self, language: Language = "en") -> str:
        """Word the message. A stored one that the catalogue no longer fits shows its parts."""
        if self._code == _VERBATIM:
            return str(self._arguments["text"])
        if entry := catalogue.by_code(self._code):
            try:
                return _fill(entry, self._arguments, language)
            except KeyError:
                pass
        parts = (f" {name}={_word(value, '', language)}" for name, value in self._arguments.items())
        return self._code + "".join(parts)

    def to_json(self) -> Any:
        """Return the form in which the message is stored. Verbatim text is a plain string."""
        if self._code == _VERBATIM:
            return self._arguments["text"]
        arguments = {name: _to_json(value) for name, value in self._arguments.items()}
        return {"code": self._code, "arguments": arguments}

    @staticmethod
    def from_json(stored: Any) -> "Message":
        """Read what `to_json` gave, or the plain text that release 0.1.0 stored."""
        if not isinstance(stored, dict):
            return Message.verbatim(stored)
        arguments = {name: _from_json(value) for name, value in stored["arguments"].items()}
        return Message(stored["code"], **arguments)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        arguments = "".join(f", {name}={value!r}" for name, value in self._arguments.items())
        return f"Message({self._code!r}{arguments})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Message):
            return NotImplemented
        return self._code == other._code and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash((self._code, frozenset(self._arguments.items())))

    def __lt__(self, other: "Message") -> bool:
        return self.text() < other.text()

    def __deepcopy__(self, _memo: object) -> "Message":
        return self

    # A pydantic field of this type goes out as English text. Its schemas are plain dictionaries,
    # so the rules can use messages without importing pydantic.
    @classmethod
    def __get_pydantic_core_schema__(cls, _source: object, _handler: object) -> Any:
        return {
            "type": "function-plain",
            "function": {"type": "no-info", "function": cls.verbatim},
            "serialization": {"type": "to-string", "when_used": "json"},
        }

    @classmethod
    def __get_pydantic_json_schema__(cls, _schema: object, handler: Callable[[Any], Any]) -> Any:
        return handler({"type": "str"})


def page_text(
    english: str, language: Language, /, *, context: str | None = None, **arguments: object
) -> str:
    """Word a text of the console's pages, which the catalogue knows by its English.

    `context` picks among several Spanish texts for one English. Arguments go in as they are,
    since a page words its own figures.
    """
    spanish = language == "es" and catalogue.spanish_page_texts().get((english, context))
    return (spanish or english).format(**arguments)


_IMMUTABLE = frozenset({str, int, bool, float, Decimal, date, time, type(None), Message})
_FROM_TEXT: dict[str, Callable[[str], object]] = {
    "float": float,
    "Decimal": Decimal,
    "date": date.fromisoformat,
    "time": time.fromisoformat,
    "datetime": datetime.fromisoformat,
}
_FORMATTER = Formatter()


def _frozen(value: object) -> object:
    if type(value) in _IMMUTABLE:
        return value
    if isinstance(value, datetime):  # a fixed offset tells October's two 02:30 apart
        offset = value.utcoffset()
        return value if offset is None else value.replace(tzinfo=timezone(offset), fold=0)
    if isinstance(message := getattr(value, "message", None), Message):
        return message
    if isinstance(value, int):
        return int(value)
    if isinstance(value, Iterable) and type(value).__str__ is object.__str__:
        return tuple(map(_frozen, value))
    return str(value)


def _fill(entry: catalogue.Entry, arguments: Mapping[str, object], language: Language) -> str:
    words = []
    template = entry.template(language, arguments.get("count"))
    for literal, name, spec, conversion in _FORMATTER.parse(template):
        words.append(literal)
        if name is not None:
            value = _FORMATTER.convert_field(arguments[name], conversion)
            words.append(_word(value, spec or "", language))
    return "".join(words)


def _word(value: object, spec: str, language: Language) -> str:
    if spec == "sentence":
        clause = _word(value, "", language).rstrip(".")
        starts_with_field = "_" in clause.partition(" ")[0]
        return f"{clause}." if starts_with_field else f"{clause[:1].upper()}{clause[1:]}."
    if isinstance(value, Message):
        return format(value.text(language), spec)
    if isinstance(value, tuple):
        return (spec or ", ").join(_word(item, "", language) for item in value)
    if language != "en" and isinstance(value, int | float | Decimal):
        return format(value, spec).translate(number_marks(language))
    return format(value, spec)


@cache
def number_marks(language: Language) -> dict[int, str]:
    """Return a table for `str.translate`. Only the marks change, so languages round alike."""
    from babel.numbers import get_decimal_symbol, get_group_symbol  # noqa: PLC0415 - slow to import

    return {ord("."): get_decimal_symbol(language), ord(","): get_group_symbol(language)}


def _to_json(value: object) -> Any:
    if isinstance(value, Message):
        return {"message": value.to_json()}
    if isinstance(value, tuple):
        return [_to_json(item) for item in value]
    kind = type(value).__name__
    return {kind: str(value)} if kind in _FROM_TEXT else value


def _from_json(stored: Any) -> object:
    if isinstance(stored, list):
        return [_from_json(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((kind, value),) = stored.items()
    return Message.from_json(value) if kind == "message" else _FROM_TEXT[kind](value)
