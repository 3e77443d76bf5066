"""Whether generating units had any output in a month."""

from collections.abc import Sequence

from gateway.capacity.ordering.rules.candidacy import Output
from gateway.core.database.connections import Connection
from gateway.core.periods import Period


async def in_month(conn: Connection, units: Sequence[str], month: Period) -> dict[str, Output]:
    """Any energy above zero is output. To say that there was none, every hour must be known."""
    found = await conn.fetch(
        """
        WITH member AS (
            SELECT v.unit, s.id, greatest(valid_from, $2) AS lo, least(valid_to, $3) AS hi
            FROM site_versions v JOIN sites s USING (code)
            WHERE v.unit = ANY($1) AND valid_from < $3 AND $2 < valid_to
        ), judged AS MATERIALIZED (
            SELECT unit, tstzrange(lo, hi) AS held, (
                SELECT CASE WHEN bool_or(kwh > 0) THEN 'some'
                            WHEN range_agg(known) @> tstzrange(lo, hi) THEN 'none'
                            ELSE 'unknown' END
                FROM (
                    SELECT coalesce(sum(kwh) FILTER (WHERE hourly), sum(kwh)) AS kwh,
                           range_agg(tstzrange(start_at, start_at + CASE
                               WHEN hourly THEN '1 hour' ELSE interval '15 min' END)) AS spans
                    FROM site_energy
                    WHERE site_id = m.id AND start_at >= $2 AND start_at < $3 AND kwh IS NOT NULL
                      AND start_at >= date_bin('15 min', lo, $2) AND start_at < hi
                    GROUP BY date_bin('1 hour', start_at, $2)) hours, unnest(spans) AS known
            ) AS output
            FROM member m
        )
        SELECT unit, CASE
            WHEN bool_or(output = 'some') THEN 'some'
            WHEN bool_and(output = 'none') AND range_agg(held) @> tstzrange($2, $3) THEN 'none'
            ELSE 'unknown' END
        FROM judged GROUP BY unit
        """,
        *(units, month.start, month.end),
    )
    return dict.fromkeys(units, Output.UNKNOWN) | {unit: Output(each) for unit, each in found}
