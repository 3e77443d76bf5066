from datetime import datetime

from dashboards.console import charts
from dashboards.console.wording import Wording

EN = Wording("en")


def labels(axis):
    return [tick.label.replace("\N{NO-BREAK SPACE}", " ") for tick in axis.ticks]


def test_ticks_are_round_and_leave_room_above():
    axis = charts.number_axis([2300, None], "MW", Wording("es"), per=1000)
    assert labels(axis) == ["0,0", "0,5", "1,0", "1,5", "2,0", "2,5"]
    assert axis.share(1250) == 0.5
    assert labels(charts.number_axis([None], "", EN))[0] == "0.0"


def test_the_repeated_hour_is_told_apart():
    start, end = map(datetime.fromisoformat, ("2027-10-31T01:00+02:00", "2027-10-31T03:00+01:00"))
    axis = charts.time_axis(start, end, EN, most=3)
    assert labels(axis) == ["01:00", "02:00 CEST", "02:00 CET", "03:00"]


def test_a_gap_is_not_drawn_and_zero_is():
    axis = charts.Axis(0, 4, [], "")
    series = [
        charts.steps("a", "main", [(0, 1, 4), (1, 2, 0), (2, 3, None), (3, 4, 2)]),
        charts.curve("nothing", "limit", [(0, None)]),
    ]
    (shape,) = charts.plot(axis, axis, series, width=494, height=168).shapes  # 400 by 100 inside
    assert shape.path == "M58 26L158 26L158 126L258 126M358 76L458 76"
