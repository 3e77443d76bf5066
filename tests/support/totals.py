"""Deciding when the verifier adds up units' stress hours."""

from tests.support.server import eventually

_PAUSE = "UPDATE chores SET due_at = now() + interval '119 s' WHERE name = 'totals'"


def pause(server):
    """Waits for a turn that is under way."""
    server.sql(_PAUSE)


def make_due(server):
    server.sql("UPDATE chores SET due_at = '-infinity', done_to = NULL WHERE name = 'totals'")


def add_up(server):
    """Let it finish all that there is to do, and then pause it."""
    make_due(server)
    eventually(lambda: server.sql(f"{_PAUSE} AND done_to IS NOT NULL RETURNING true"))
