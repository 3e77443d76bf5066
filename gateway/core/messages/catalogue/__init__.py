"""The catalogue holds every message in English and Spanish, in one .po file for each subject.

A file is parsed when one of its entries is first shown, so that commands start fast.
"""

from functools import cache, lru_cache
from typing import Literal, NamedTuple

Language = Literal["en", "es"]


class Entry(NamedTuple):
    """One message's templates: one in each language, or a singular and a plural."""

    code: str | None  # a console page's text has none, and is found by its English
    english: tuple[str, ...]
    spanish: tuple[str, ...]

    def template(self, language: Language, count: object = None) -> str:
        forms = self.spanish if language == "es" and all(self.spanish) else self.english
        return forms[0 if count == 1 else -1]


@cache
def files() -> dict[str, str]:
    """Return the text of each .po file, by the file's name."""
    from importlib import resources  # noqa: PLC0415 - slow to import

    found = resources.files(__name__).iterdir()
    return {file.name: file.read_text("utf-8") for file in found if file.name.endswith(".po")}


@cache
def parse(text: str) -> tuple[Entry, ...]:
    """Return the entries of one .po file."""
    from babel.messages.pofile import read_po  # noqa: PLC0415 - slow to import

    def forms(given: str | tuple[str, ...] | list[str] | None) -> tuple[str, ...]:
        return (given,) if isinstance(given, str) else tuple(given or ("",))

    read = read_po(text.split("\n"), abort_invalid=True)
    return tuple(
        Entry(each.context, forms(each.id), forms(each.string)) for each in read if each.id
    )


@lru_cache(maxsize=8192)
def by_code(code: str) -> Entry | None:
    """Return the entry that has this code, if there is one."""
    texts = (text for text in files().values() if f'msgctxt "{code}"' in text)
    return next((entry for text in texts for entry in parse(text) if entry.code == code), None)


def by_english(english: str) -> Entry:
    """Return the entry of a console page's text. An unknown text stays in English."""
    return _page_texts().get(english) or Entry(None, (english,), ("",))


@cache
def _page_texts() -> dict[str, Entry]:
    entries = (entry for text in files().values() for entry in parse(text))
    return {entry.english[0]: entry for entry in entries if entry.code is None}
