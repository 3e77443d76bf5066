from datetime import UTC, date, datetime

import pytest

from gateway.cli.offline.k_file import k_for
from gateway.core.errors import InvalidError
from gateway.core.periods import HOUR, Period
from tests.support.files.k_files import day_row, k_file

START = datetime(2027, 1, 12, 17, tzinfo=UTC)


def test_a_file_must_name_its_month_and_cover_the_order(tmp_path):
    path = tmp_path / "C2_Kreal_20270101_20270131"
    path.write_bytes(k_file("Kreal", [day_row(date(2027, 1, 12), [1] * 18 + [2] * 6)]))
    assert k_for(Period(START, START + HOUR), path).at(START) == 2
    with pytest.raises(InvalidError, match="no K for 2027-01-13T00:00"):
        k_for(Period(START, START + 7 * HOUR), path)
    with pytest.raises(InvalidError, match="REE's name"):
        k_for(Period(START, START + HOUR), path.rename(tmp_path / "k.csv"))
