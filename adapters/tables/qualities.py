"""The words with which files say whether a reading was measured or estimated."""

from collections.abc import Collection
from functools import lru_cache

from adapters.tables import headers
from adapters.tables.findings import CellError, quote

JOINER = " | "  # between the cells of a row that has several columns of quality

_REAL = headers.vocabulary(
    "r real actual measured medida medido mesurada firm firme lecturareal medidareal"
)
_SOUND = headers.vocabulary("ok good valid valida valido validada validated correcta correcto")
_ESTIMATED = headers.ESTIMATED | headers.vocabulary(
    "provisional provisoria interpolated interpolada interpolado profiled perfilada perfilado"
)
_INVALID = headers.vocabulary(
    "invalid invalida invalido erronea erroneo invlida invlido errnea errneo"
)


@lru_cache(maxsize=256)
def is_estimated(quality: str) -> bool:
    """Say whether any quality cell of a row makes it an estimate. Raises CellError if unsure."""
    return max(map(_is_estimate, quality.split(JOINER)))


def are_quality_words(texts: Collection[str]) -> bool:
    """Say whether a column's distinct cells speak of quality, whatever its header."""
    keys = {headers.key(text) for text in texts} - {""}
    if all(len(key) == 1 for key in keys):
        return bool(keys & {"r", "e"})
    return bool(keys & {"real", "firme", "nofirme"}) or any(
        headers.has(text, _ESTIMATED | _INVALID) for text in texts
    )


def says_real(texts: Collection[str]) -> bool:
    """Say whether a column marks its real rows, so that a blank in it is not one of them."""
    return any(headers.key(text) in _REAL for text in texts)


def _is_estimate(text: str) -> bool:
    key, words = headers.key(text), set(headers.words(text))
    if key in _REAL | _SOUND:
        return False
    if key in {"e", "est", "nofirme", "notfirm"} or (
        words & _ESTIMATED and not words & {"no", "not", *_INVALID}
    ):
        return True
    raise CellError("files.unknown_quality", text=quote(text))
