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
    """Take what has been counted so far. `of_one` is the readings of one supply point."""
    for count, most, what in (
        (readings, MAX_READINGS, "readings"),
        (of_one, MAX_READINGS_OF_ONE, "readings of one supply point"),
        (cups, MAX_CUPS, "supply points"),
        (times, MAX_TIMES, "different times"),
    ):
        if count > most:
            raise too_large(f"The file holds over {most:,} {what}.")


def too_large(cause: str) -> TooLargeError:
    return TooLargeError("file_too_large", f"{cause} Give it in parts.")
