from adapters.modbus.controller_map import NO_LIMIT, Header, Step
from simulators.control import Limit
from simulators.demo.cast import at
from simulators.devices import limits_of


def second(*clock):
    return int(at(*clock).timestamp())


def test_a_schedule_replaces_the_limits_from_now_and_keeps_those_before():
    header = Header(7, 1, 2, 900_000, second(18, 20), order_start=second(18))
    steps = [
        Step(second(18, 20), 900_000),
        Step(second(18, 45), NO_LIMIT),
        Step(second(21), 500_000),
        Step(second(21, 15), NO_LIMIT),
    ]
    earlier = {at(18, minute): Limit(1, at(18)) for minute in (0, 15, 30, 45)}
    assert limits_of(header, steps, earlier) == {
        at(18): Limit(1, at(18)),
        at(18, 15): Limit(900, at(18)),
        at(18, 30): Limit(900, at(18)),
        at(21): Limit(500, at(21)),
    }
