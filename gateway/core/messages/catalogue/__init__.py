"""The catalogue holds every message in English and Spanish, in one .po file for each subject.

The console has two files more: the texts of its pages, and its words for the values of enums.
A file is parsed when one of its entries is first shown, so that commands start fast.
"""

from functools import cache, lru_cache
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

Language = Literal["en", "es"]

PAGE_TEXTS = "console_pages.po"
WORDS = "console_words.po"


class Entry(NamedTuple):
    """One message's templates: one in each language, or a singular and a plural."""

    code: str | None  # for a page's text, which is found by its English: its context, if any
    english: tuple[str, ...]
    spanish: tuple[str, ...]

    def template(self, language: Language, count: object = None) -> str:
        forms = self.spanish if language == "es" and all(self.spanish) else self.english
        return forms[0 if count == 1 else -1]


@cache
def files() -> dict[str, "Traversable"]:
    """Return the catalogue's .po files, by name."""
    from importlib import resources  # noqa: PLC0415 - slow to import

    found = resources.files(__name__).iterdir()
    return {file.name: file for file in found if file.name.endswith(".po")}


@cache
def read(name: str) -> str:
    """Return the text of one .po file."""
    return files()[name].read_text("utf-8")


@cache
def parse(text: str) -> tuple[Entry, ...]:
    """Return the entries of one .po file."""
    from babel.messages.pofile import read_po  # noqa: PLC0415 - slow to import

    def forms(given: str | tuple[str, ...] | list[str] | None) -> tuple[str, ...]:
        return (given,) if isinstance(given, str) else tuple(given or ("",))

    found = read_po(text.split("\n"), abort_invalid=True)
    return tuple(Entry(m.context, forms(m.id), forms(m.string)) for m in found if m.id)


@lru_cache(maxsize=8192)
def by_code(code: str) -> Entry | None:
    """Return the entry that has this code, if there is one."""
    names = (name for name in files() if name not in (PAGE_TEXTS, WORDS))
    texts = (text for text in map(read, names) if f'msgctxt "{code}"' in text)
    return next((entry for text in texts for entry in parse(text) if entry.code == code), None)


@cache
def spanish_page_texts() -> dict[tuple[str, str | None], str]:
    """Return the Spanish of the console's texts, by their English and their context."""
    return {(entry.english[0], entry.code): entry.spanish[0] for entry in parse(read(PAGE_TEXTS))}


@cache
def words(language: Language) -> dict[str, dict[str, str]]:
    """Return the console's words, by group and then by value, in the catalogue's order."""
    groups: dict[str, dict[str, str]] = {}
    for entry in parse(read(WORDS)):
        _, group, value = str(entry.code).split(".")
        groups.setdefault(group, {})[value] = entry.template(language)
    return groups
