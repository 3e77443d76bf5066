-- Distributors' requests for an interruption, and the system operator's answers.

CREATE TABLE distributor_requests (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    distributor text NOT NULL,
    reply_to text NOT NULL,
    option text NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL CHECK (end_at > start_at),
    need_kw numeric NOT NULL,
    zone text,
    reason text NOT NULL,
    received_at timestamptz NOT NULL,
    recorded_at timestamptz NOT NULL,
    recorded_by text NOT NULL
);

CREATE TABLE distributor_answers (
    request_id bigint PRIMARY KEY REFERENCES distributor_requests,
    activation_id bigint UNIQUE REFERENCES activations,  -- null if it is rejected
    reason text NOT NULL,
    answered_at timestamptz NOT NULL,
    answered_by text NOT NULL
);

CALL make_append_only('distributor_requests');
CALL make_append_only('distributor_answers');
