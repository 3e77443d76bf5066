-- Qualification, guarantees, and the payment of invoices.

CREATE TABLE qualifications (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    kind text NOT NULL,
    cross_border boolean NOT NULL,
    delivery_start timestamptz NOT NULL,
    request_by date NOT NULL,
    status text NOT NULL DEFAULT 'expected',
    requested_at timestamptz,
    decided_at timestamptz,
    decided_by text,
    reason text,
    checklist jsonb  -- as it stood at the decision
);
CREATE INDEX ON qualifications (unit, id);

CREATE TABLE qualification_ticks (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    qualification_id bigint NOT NULL REFERENCES qualifications,
    number integer NOT NULL,
    met boolean NOT NULL,
    evidence text NOT NULL,
    checked_at timestamptz NOT NULL,
    checked_by text NOT NULL
);
CREATE INDEX ON qualification_ticks (qualification_id);

CREATE TABLE prior_guarantees (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    year integer NOT NULL,
    service_start timestamptz NOT NULL,
    firm_kw numeric NOT NULL,
    eur_per_mw numeric NOT NULL,
    auction_on date NOT NULL,
    replaces bigint REFERENCES prior_guarantees  -- the giver's, in a transfer or a cession
);
CREATE INDEX ON prior_guarantees (unit);

-- What a monthly close asks of a provider for that year, in place of what the last one asked.
CREATE TABLE guarantee_calls (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    year integer NOT NULL,
    month integer NOT NULL,
    amount_eur numeric NOT NULL CHECK (amount_eur >= 0),
    due_on date NOT NULL,
    called_at timestamptz NOT NULL,
    lines jsonb NOT NULL,  -- the penalties at stake
    UNIQUE (provider, year, month)
);

-- Units that a close found available enough, for good, in the stress hours up to an instant.
CREATE TABLE cleared_units (
    up_to timestamptz PRIMARY KEY,
    registry_revision bigint NOT NULL,
    units text[] NOT NULL
);

CREATE TABLE guarantee_movements (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    amount_eur numeric NOT NULL CHECK (amount_eur >= 0),
    prior_id bigint REFERENCES prior_guarantees,  -- null for a payment guarantee
    deposit_id bigint REFERENCES guarantee_movements,
    invoice_id bigint REFERENCES invoices,  -- which an execution pays
    form text,
    reference text,
    issuer text,
    deposited_on date,
    valid_until date,
    due_on date,  -- of the refund, the execution's value or the replacement
    reason text,
    recorded_at timestamptz NOT NULL,
    recorded_by text NOT NULL
);
CREATE UNIQUE INDEX ON guarantee_movements (prior_id) WHERE kind = 'deposit';
CREATE UNIQUE INDEX ON guarantee_movements (provider, reference)
    WHERE kind = 'deposit' AND prior_id IS NULL;
CREATE INDEX ON guarantee_movements (prior_id);
CREATE INDEX ON guarantee_movements (invoice_id);

CREATE TABLE invoice_payments (
    invoice_id bigint PRIMARY KEY REFERENCES invoices,
    amount_eur numeric NOT NULL CHECK (amount_eur > 0),
    paid_on date NOT NULL,
    reference text,
    recorded_at timestamptz NOT NULL,
    recorded_by text NOT NULL
);

CREATE TABLE business_groups (
    provider text COLLATE "C" PRIMARY KEY REFERENCES providers,
    name text COLLATE "C" NOT NULL
);

CALL make_append_only('qualification_ticks');
CALL make_append_only('prior_guarantees');
CALL make_append_only('guarantee_calls');
CALL make_append_only('guarantee_movements');
CALL make_append_only('invoice_payments');
