import json
from datetime import UTC, datetime, timedelta

import pytest

from gateway.core.errors import RelevoError
from gateway.edge.buffer import open_buffer
from gateway.metering.rules.readings import Reading

NOON = datetime(2027, 1, 12, 12, tzinfo=UTC)
HOUR = timedelta(hours=1)


def opened(directory, owner="site A", max_readings=100):
    return open_buffer(directory, owner, 24 * HOUR, max_readings)


def add(buffer, *hours):
    """Each reading's power is its hour, to tell it by."""
    return [buffer.add(Reading(None, NOON + hour * HOUR, hour)) for hour in hours]


def waiting(buffer, most=100):
    return [json.loads(entry.item)["p_kw"] for entry in buffer.unsent(most)]


def test_the_first_reading_of_an_instant_stays_and_unknown_values_are_left_out(tmp_path):
    with opened(tmp_path) as buffer:
        buffer.add(Reading("A", NOON, 0.0, e_kwh=12.5))
        buffer.add(Reading("A", NOON, 7.0))
    with opened(tmp_path) as buffer:
        assert [json.loads(entry.item) for entry in buffer.unsent(9)] == [
            {"ts": "2027-01-12T12:00:00Z", "p_kw": 0, "e_kwh": 12.5}
        ]


def test_a_live_reading_goes_ahead_of_the_backlog(tmp_path):
    with opened(tmp_path) as buffer:
        add(buffer, 1, 2, 3, 4, 5)
        assert waiting(buffer, 2) == [4, 5]
        buffer.mark_sent(buffer.unsent(2))
        add(buffer, 6)
        assert waiting(buffer, 2) == [3, 6]


def test_a_period_sent_again_includes_its_start_and_not_its_end(tmp_path):
    with opened(tmp_path) as buffer:
        add(buffer, 1, 2, 3, 4)
        buffer.mark_sent(buffer.unsent(9))
        assert buffer.send_again(NOON + 2 * HOUR, NOON + 4 * HOUR) == 2
        assert waiting(buffer) == [2, 3]


def test_age_drops_only_what_was_sent(tmp_path):
    with opened(tmp_path) as buffer:
        add(buffer, 0, 1, 2)
        buffer.mark_sent(buffer.unsent(2))
        add(buffer, 26)
        buffer.send_again(NOON, NOON + 99 * HOUR)
        assert waiting(buffer) == [0, 2, 26]


def test_a_full_buffer_drops_the_sent_first_then_the_oldest_and_says_so(tmp_path):
    with opened(tmp_path, max_readings=3) as buffer:
        add(buffer, 1, 2, 3)
        buffer.mark_sent(buffer.unsent(1))
        assert (add(buffer, 4), waiting(buffer)) == ([0], [1, 2, 4])
    with opened(tmp_path, max_readings=3) as buffer:
        assert (add(buffer, 5, 5), waiting(buffer)) == ([1, 0], [2, 4, 5])


def test_a_directory_serves_one_agent_and_one_site(tmp_path):
    with opened(tmp_path), pytest.raises(RelevoError, match="Another agent"), opened(tmp_path):
        pass
    with pytest.raises(RelevoError, match="of site A, not of site B"), opened(tmp_path, "site B"):
        pass


def test_a_damaged_file_is_reported_and_left_as_it_is(tmp_path):
    (tmp_path / "buffer.sqlite").write_text("damaged " * 100)
    with pytest.raises(RelevoError, match="move it aside"), opened(tmp_path):
        pass
    assert (tmp_path / "buffer.sqlite").read_text() == "damaged " * 100
