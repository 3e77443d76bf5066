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
