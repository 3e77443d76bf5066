"""The words that headers use, in Spanish and English."""

import re
import unicodedata

from adapters.files.units import UNITS, Unit


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


START = _set("start starts starting begin beginning from inicio inicial desde comienzo")
END = _set("end ends ending to until fin final hasta")
DATE = _set("date day datetime timestamp ts fecha dia fechahora")
CLOCK = _set("time hour hours hora horas period periodo interval intervalo tramo")
TIME = START | END | DATE | CLOCK
UNIVERSAL_TIME = _set("utc gmt")
QUALITY = _set("quality calidad method metodo estimado estimada estimated")
VALUE = _set(
    "consumption consumed usage energy power load demand import value reading programme program "
    "consumo consumida energia potencia demanda activa entrante valor lectura medida programa ae"
)
# Columns that hold energy or power, but not what the site drew in each period.
NOT_CONSUMPTION = _set(
    "export exported surplus generation generated production reactive contracted max maximum "
    "cumulative accumulated counter price cost eur "
    "exportada exportacion excedente excedentes vertida generacion generada produccion reactiva "
    "saliente contratada maxima maximo maximetro acumulada acumulado contador precio coste "
    "autoconsumo autoconsumida autocons as"
)
PRICE = _set("price eur euros precio")
TOTAL = _set("total totales totals subtotal sum suma")

_UNIT = re.compile(r"(?<![a-z])([km]) ?w(?: ?[·.*/-]? ?(h)(?:rs?|ora|oras|ours?)?)?(?![a-z])")


def words(header: str) -> list[str]:
    """Split a header into lower-case words with no accents: `horaFin_(UTC)` gives three."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z0-9]+", plain.lower())


def key(header: str) -> str:
    """Reduce a header to what matters when it is compared with a name."""
    return "".join(words(header))


def has(header: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(header))


def unit_of(header: str) -> Unit | None:
    """Find the unit in `Usage_kWh`, `consumptionKWh`, `Consumo (k Wh)` or `kW·h`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[kKM]W)|_", " ", header).lower()
    if match := _UNIT.search(text):
        return UNITS[f"{match[1]}w{match[2] or ''}"]
    if match := re.search(r"(kwh?|mwh?)$|(?<![gt] )\b(wh?)\b", text):
        return UNITS[match[1] or match[2]]
    return UNITS["wh"] if re.search(r"[a-z]{2}[^gkmt]Wh$", header) else None


def is_units_row(cells: list[str]) -> bool:
    return any(map(unit_of, cells)) and not any(map(str.isdigit, "".join(cells)))


def is_note(texts: list[str]) -> bool:
    """Say whether a row's cells that are not blank are a comment, a sentence or a ruled line."""
    first = texts[0]
    if re.match(r"#(?![A-Z#¡¿])", first):  # a comment, and not #REF! or ####
        return True
    is_sentence = len(texts) == 1 and bool(re.match(r"\W*[^\W\d]+[:,.]? ", first))
    return is_sentence or not any(map(str.isalnum, "".join(texts)))
