"""The words that headers use, in Spanish and English, and some in Catalan."""

import re
import unicodedata

from adapters.tables.units import UNITS, Unit


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


START = vocabulary("start starts starting begin beginning from inicio inicial desde comienzo")
END = vocabulary("end ends ending to until fin final hasta")
DATE = vocabulary("date day datetime timestamp ts fecha dia fechahora data")
CLOCK = vocabulary("time hour hours hora horas period periodo interval intervalo tramo")
TIME = START | END | DATE | CLOCK
UNIVERSAL_TIME = vocabulary("utc gmt")
QUARTER_OF_HOUR = vocabulary("quarter cuarto quart")
# A Windows-1252 cell in a UTF-8 file loses its accented letters, as in `estimacin`.
ESTIMATED = vocabulary(
    "estimated estimate estimation estimada estimado estimat estimacion estimacin"
)
QUALITY = ESTIMATED | vocabulary("quality calidad qualitat method metodo metode firmeza validez")
# These speak of quality only as a whole header: `WeekStatus` does not.
QUALITY_KEYS = vocabulary(
    "estado estat status flag tipolectura tipodelectura estadolectura estadodelectura readingtype"
)
DRAWN = vocabulary(
    "consumption consumed usage load demand import imported "
    "consumo consum consumida demanda entrante importada ae"
)
VALUE = DRAWN | vocabulary(
    "energy power value reading programme program energia potencia activa valor lectura medida "
    "programa"
)
PLANNED = vocabulary(
    "programme planned forecast schedule scheduled programa programado programada prevision "
    "previsto prevista"
)
EXPORTED = vocabulary(
    "export exported surplus delivered exportada exportacion excedente excedentes vertida "
    "saliente as"
)
GENERATED = vocabulary("generation generated production output generacion generada produccion")
CUMULATIVE = vocabulary("cumulative accumulated counter acumulada acumulado contador")
# Columns that hold energy or power, but not what passed through the meter.
NOT_METERED = vocabulary(
    "reactive contracted max maximum price cost eur reactiva contratada maxima maximo maximetro "
    "precio coste autoconsumo autoconsumida autocons self"
)
PRICE = vocabulary("price eur euros precio")
TOTAL = vocabulary("total totales totals subtotal sum suma")

# An accent or the mark of a UTF-8 file, which a stray byte has made pass for Windows-1252.
_MISREAD = re.compile(r"Ã[^\x00-\x7f]|ï»¿")
_UNIT = re.compile(r"(?<![a-z])([km]) ?w(?: ?[·.*/-]? ?(h)(?:rs?|ora|oras|ours?)?)?(?![a-z])")


def words(header: str) -> list[str]:
    """Split a header into lower-case words with no accents: `horaFin_(UTC)` gives three."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _MISREAD.sub(_as_utf_8, header))
    spaced = re.sub(r"(?i)(?<=energia)(?=vertida|generada|autocons)", " ", spaced)
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z0-9]+", plain.lower())


def key(header: str) -> str:
    """Reduce a header to what matters when it is compared with a name."""
    return "".join(words(header))


def has(header: str, wanted: frozenset[str]) -> bool:
    return not wanted.isdisjoint(words(header))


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


def _as_utf_8(misread: re.Match[str]) -> str:
    return misread[0].encode("windows-1252", "replace").decode("utf-8", "replace")
