"""Why a site's telemetry may be doubted. The catalogue says what to check for each."""

from enum import StrEnum


class Doubt(StrEnum):
    # These leave the energy unknown.
    REVERSED = "reversed"
    FROZEN = "frozen"
    OUT_OF_RANGE = "out_of_range"
    COARSE_COUNTER = "coarse_counter"
    # With these the figure stands.
    ZEROS = "zeros"
    TOO_SMALL = "too_small"
    WRONG_UNIT = "wrong_unit"
    COUNTER_DISAGREES = "counter_disagrees"
    LOWERED = "lowered"
