"""Why a site's telemetry may be doubted, and what to check."""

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


ADVICE = {
    Doubt.REVERSED: (
        "It shows an export that no generation of its own explains. Check whether its current "
        "transformers are fitted backwards. If it does generate, give the site its generation_kw."
    ),
    Doubt.FROZEN: (
        "Its power and its counter both stand still, though that power would move the counter. "
        "Check the link between the meter and whatever sends its readings."
    ),
    Doubt.OUT_OF_RANGE: (
        "It shows far more than its contracted power allows. Check that it sends kW and kWh, "
        "not W and Wh, and that the site's contracted power is right."
    ),
    Doubt.COARSE_COUNTER: (
        "Its counter moves in steps too large to measure by. Send p_kw too, or a finer counter."
    ),
    Doubt.ZEROS: (
        "It shows no consumption at all. Unless it has really stopped, check the meter's current "
        "inputs, and that a missing value is left out instead of sent as 0."
    ),
    Doubt.TOO_SMALL: (
        "It never shows over a thousandth of its contracted power. Check that it sends kW, not MW."
    ),
    Doubt.WRONG_UNIT: (
        "Its power and its counter differ a thousandfold. Check that p_kw is in kW, "
        "and e_kwh in kWh."
    ),
    Doubt.COUNTER_DISAGREES: (
        "Its power and its counter disagree, so the higher counts. Check that both come from "
        "the same meter, with the same transformer ratio."
    ),
    Doubt.LOWERED: (
        "Later readings show less energy than it had already reported, so the earlier figure "
        "stays. Check that only one device reports for it. To correct energy, load a meter file."
    ),
}
