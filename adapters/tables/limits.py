"""How much one file may hold, whatever its format, so that reading it takes bounded memory."""

from gateway.core.errors import TooLargeError

MAX_READINGS = 8_000_000
MAX_READINGS_OF_ONE = 360_000  # ten years of quarter-hours
MAX_TIMES = 750_000  # as they are written
MAX_CUPS = 200_000
MAX_SITES = 25_000  # to register at once
MAX_LINE_CHARACTERS = 2**20
MAX_JSON_BYTES = 32 * 2**20


def require_room(*, readings: int = 0, of_one: int = 0, cups: int = 0, times: int = 0) -> None:
    """Refuse a file whose counts so far pass a limit. `of_one` is a supply point's readings."""
    for count, most, code in (
        (readings, MAX_READINGS, "file_too_large.readings"),
        (of_one, MAX_READINGS_OF_ONE, "file_too_large.readings_of_one"),
        (cups, MAX_CUPS, "file_too_large.supply_points"),
        (times, MAX_TIMES, "file_too_large.times"),
    ):
        if count > most:
            raise TooLargeError(code, most=most)
