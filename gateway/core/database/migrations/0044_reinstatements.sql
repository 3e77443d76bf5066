-- Disqualifications that an operator has lifted. The exit itself stays as it was recorded.

CREATE TABLE reinstatements (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    exit_id bigint NOT NULL UNIQUE REFERENCES exits,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    provider text COLLATE "C" NOT NULL REFERENCES providers,  -- who holds the unit at `at`
    at timestamptz NOT NULL,
    reason text NOT NULL,
    recorded_by text NOT NULL
);
CALL make_append_only('reinstatements');

-- One order's programme is no longer a cause (Orden TED/966/2026, article 28.1.d). Open cases of
-- that kind lose theirs for good, and their orders are examined again, for repetition.
WITH lost AS (
    UPDATE offences
    SET cause_removed_at = coalesce(cause_removed_at, relevo_now()), key = key || '#' || id
    WHERE status = 'open' AND key ~ '^programme_(missing|incorrect):' RETURNING orders
)
UPDATE offence_watch SET event_id = least(event_id, (
    SELECT min(id) - 1 FROM events
    WHERE type = 'order.verified' AND order_id IN (SELECT unnest(orders) FROM lost)));
