-- Providers' claims against an advance, with their evidence and their answers.

CREATE TABLE claims (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    statement_id bigint NOT NULL REFERENCES statements,  -- the advance that stood then
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    unit text COLLATE "C",
    concept text,
    order_id bigint REFERENCES orders,
    text text NOT NULL,
    filed_at timestamptz NOT NULL,
    filed_by text NOT NULL
);
CREATE INDEX ON claims (statement_id);

CREATE TABLE claim_evidence (
    claim_id bigint NOT NULL REFERENCES claims,
    upload_id bigint NOT NULL REFERENCES uploads,
    name text NOT NULL,
    PRIMARY KEY (claim_id, upload_id)
);

CREATE TABLE claim_answers (
    claim_id bigint PRIMARY KEY REFERENCES claims,
    outcome text NOT NULL,
    reason text NOT NULL,
    answered_at timestamptz NOT NULL,
    answered_by text NOT NULL
);

CALL make_append_only('claims');
CALL make_append_only('claim_evidence');
CALL make_append_only('claim_answers');
