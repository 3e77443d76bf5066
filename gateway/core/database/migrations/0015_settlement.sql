-- Statements, their invoices, and the calendar that dates them.

CREATE TABLE calendar_years (
    year integer PRIMARY KEY,
    added date[] NOT NULL,  -- the operator's own days off
    holidays date[]  -- as decreed; null for the usual ones
);

CREATE TABLE statements (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    period text COLLATE "C" NOT NULL,  -- 2027-01, or 2027
    version integer NOT NULL,
    stage text NOT NULL,
    published_at timestamptz NOT NULL,
    published_by text NOT NULL,
    reason text,
    deadlines jsonb NOT NULL,  -- as they stood then
    UNIQUE (period, version)
);
CREATE UNIQUE INDEX ON statements (period) WHERE stage = 'closed';

CREATE TABLE statement_lines (
    statement_id bigint NOT NULL REFERENCES statements,
    number integer NOT NULL,
    section text NOT NULL,  -- lines, accrued or exposure; only the first is billed
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    unit text COLLATE "C" NOT NULL,
    concept text NOT NULL,
    amount_eur numeric NOT NULL,
    formula text NOT NULL,
    inputs jsonb NOT NULL,
    orders bigint[] NOT NULL,
    PRIMARY KEY (statement_id, number)
);

-- One for each provider of a closed statement or a resettlement. Numbers have no gaps.
CREATE TABLE invoices (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    number text COLLATE "C" NOT NULL UNIQUE,
    year integer NOT NULL,
    statement_id bigint NOT NULL REFERENCES statements,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    name text NOT NULL,
    tax_id text,
    address text,
    total_eur numeric NOT NULL,
    payment_on date NOT NULL,
    UNIQUE (statement_id, provider)
);
CREATE INDEX ON invoices (provider, id);

CALL make_append_only('statements');
CALL make_append_only('statement_lines');
CALL make_append_only('invoices');
