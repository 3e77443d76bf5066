"""How far back a meter file may go, in Madrid's years."""

from datetime import datetime

import pytest

from gateway.core.errors import InvalidError
from gateway.metering.rules.readings import refuse_if_ancient


@pytest.mark.parametrize("now", ["2026-12-31T23:00Z", "2027-12-31T22:59Z"])
def test_the_tenth_year_back_is_taken_from_its_first_quarter_hour(now):
    first = int(datetime.fromisoformat("2017-01-01T00:00+01:00").timestamp())
    refuse_if_ancient("S", first, datetime.fromisoformat(now))
    with pytest.raises(InvalidError, match="from before 2017"):
        refuse_if_ancient("S", first - 900, datetime.fromisoformat(now))
