"""When readings are packed, and how much of the time that may take."""

from datetime import timedelta

SETTLES_IN = timedelta(hours=18)  # by when late readings are few

# Rests, as multiples of the time worked.
_RATIO = 1
_BUSY_RATIO = 9
_LONGEST = timedelta(seconds=1.5)  # a slow turn was mostly waiting, not working
_IDLE_RATIO = 20  # on a plain table, finding that nothing is due visits every site
_IDLE_LEAST = timedelta(seconds=2)
_LEAST_SPEED = 2  # hours of the fleet's readings packed in an hour


def rest(worked: timedelta, time_packed: timedelta, *, is_busy: bool) -> timedelta:
    """Leave a busy ingest most of the time, but never so much that packing falls behind.

    `time_packed` is how much of the whole fleet's time the work has packed, or zero if unknown.
    """
    wanted = min(worked * (_BUSY_RATIO if is_busy else _RATIO), _LONGEST)
    return (
        max(min(wanted, time_packed / _LEAST_SPEED - worked), timedelta())
        if time_packed
        else wanted
    )


def idle_rest(looked: timedelta) -> timedelta:
    return max(_IDLE_LEAST, looked * _IDLE_RATIO)
