from adapters.modbus.controller_map import NO_LIMIT, Header, Step
from gateway.core.periods import Period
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
    earlier = [Limit(Period(at(18), at(19)), 1, at(18))]
    assert limits_of(header, steps, earlier) == [
        Limit(Period(at(18), at(18, 20)), 1, at(18)),
        Limit(Period(at(18, 20), at(18, 45)), 900, at(18)),
        Limit(Period(at(21), at(21, 15)), 500, at(21)),
    ]


def test_polls_under_one_limit_leave_one_limit():
    limits = []
    for minute in range(7, 37):
        header = Header(7, 1, 2, 900_000, second(18, minute), order_start=second(18, 7))
        steps = [Step(second(18, minute), 900_000), Step(second(18, 37), NO_LIMIT)]
        limits = limits_of(header, steps, limits)
    assert limits == [Limit(Period(at(18, 7), at(18, 37)), 900, at(18, 7))]
