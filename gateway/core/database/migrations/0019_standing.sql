-- Transfers and cessions, offence cases, exits from the service, and auctions.

CREATE TABLE moves (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    status text NOT NULL,  -- one still open at effective_at is read as lapsed
    unit text COLLATE "C" NOT NULL REFERENCES units,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    parts jsonb NOT NULL,
    units text[] NOT NULL,  -- on either side, as are the providers
    providers text[] NOT NULL,
    effective_at timestamptz NOT NULL,
    reason text,
    asked_at timestamptz NOT NULL,
    asked_by text NOT NULL,
    decided_at timestamptz,
    decided_by text,
    decision_reason text
);

CREATE TABLE offences (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key text COLLATE "C" UNIQUE,  -- of the facts, so that they open one case; null by hand
    unit text COLLATE "C" NOT NULL REFERENCES units,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    cause text NOT NULL,
    detail text NOT NULL,
    orders bigint[] NOT NULL,
    opened_at timestamptz NOT NULL,
    opened_by text NOT NULL,
    cause_removed_at timestamptz,
    status text NOT NULL DEFAULT 'open',
    decided_at timestamptz,
    decided_by text,
    decision_reason text
);
CREATE INDEX ON offences (unit, id);

-- One row: the event up to which verdicts have been examined for offences.
CREATE TABLE offence_watch (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    event_id bigint NOT NULL DEFAULT 0
);
INSERT INTO offence_watch DEFAULT VALUES;
INSERT INTO chores (name) VALUES ('offences');

CREATE TABLE exits (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    kind text NOT NULL,
    at timestamptz NOT NULL,
    reason text NOT NULL,
    recorded_by text NOT NULL,
    lost_awards jsonb NOT NULL,
    cancelled_orders bigint[] NOT NULL,
    offence_id bigint REFERENCES offences
);
CREATE INDEX ON exits (unit, id);
CALL make_append_only('exits');

CREATE TABLE auctions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    kind text NOT NULL,
    called_at timestamptz NOT NULL
);
