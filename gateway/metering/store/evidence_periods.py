"""The times whose readings, gaps and rejections never expire: around orders and relay trips."""

_MARGIN = "interval '2 hours'"
_ORDER = f"issued_at - {_MARGIN} AS since, greatest(end_at, first_end_at) + {_MARGIN} AS until"
_TRIP = f"start_at - {_MARGIN} AS since, end_at + {_MARGIN} AS until"

OF_SITES = f"""(
    SELECT site_id, {_ORDER} FROM orders JOIN order_sites ON order_id = id
    UNION ALL SELECT site_id, {_TRIP} FROM relay_events JOIN relay_trips ON event_id = id)"""
OF_PROVIDERS = f"""(
    SELECT provider, {_ORDER} FROM orders
    UNION ALL SELECT provider, {_TRIP} FROM relay_events JOIN relay_trips ON event_id = id)"""


def overlaps(site_id: str, start: str, end: str) -> str:
    """Return SQL for whether any of a site's time from `start` to `end` is evidence."""
    return f"""EXISTS (
        SELECT FROM {OF_SITES} e
        WHERE e.site_id = {site_id} AND since < {end} AND {start} < until OFFSET 0)"""
