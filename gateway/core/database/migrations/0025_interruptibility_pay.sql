-- What the settlement of interruptibility rests on. Of two rows on one subject, the later holds.

CREATE TABLE option_factors (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL CHECK (end_at > start_at),
    option text NOT NULL,
    k numeric NOT NULL CHECK (k >= 0),
    recorded_at timestamptz NOT NULL,
    recorded_by text NOT NULL
);

CREATE TABLE hourly_prices (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    start_at timestamptz NOT NULL,
    eur_per_mwh numeric NOT NULL,
    recorded_at timestamptz NOT NULL,
    recorded_by text NOT NULL
);
CREATE INDEX ON hourly_prices (kind, start_at, id DESC);

CREATE TABLE information_breaches (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    contract text COLLATE "C" NOT NULL REFERENCES contracts,
    at timestamptz,  -- null withdraws the one before
    reason text NOT NULL,
    recorded_at timestamptz NOT NULL,
    recorded_by text NOT NULL
);
CREATE INDEX ON information_breaches (contract, id DESC);

-- Exclusions that the indices showed when a statement was last published. Planning cannot wait
-- for the indices, so it reads these.
CREATE TABLE index_exclusions (
    contract text COLLATE "C" PRIMARY KEY REFERENCES contracts,
    start_at timestamptz NOT NULL,  -- of the second month
    end_at timestamptz NOT NULL,
    ground text NOT NULL
);

-- Contracts whose guarantees do not look at the previous delivery period.
CREATE TABLE guarantee_opt_outs (
    contract text COLLATE "C" PRIMARY KEY REFERENCES contracts,
    recorded_at timestamptz NOT NULL,
    recorded_by text NOT NULL
);

ALTER TABLE guarantee_calls
    ADD COLUMN service text NOT NULL DEFAULT 'capacity',
    ADD COLUMN least_validity date,  -- of a bank guarantee, where it does not follow from the year
    DROP CONSTRAINT guarantee_calls_provider_year_month_key,
    ADD UNIQUE (provider, service, year, month);

CALL make_append_only('option_factors');
CALL make_append_only('hourly_prices');
CALL make_append_only('information_breaches');
CALL make_append_only('guarantee_opt_outs');
