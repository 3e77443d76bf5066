-- Webhooks, e-mail and SMS: one outbox, with a queue for each receiver.

CREATE TABLE receivers (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    channel text NOT NULL,
    address text NOT NULL,  -- an e-mail address, a phone number, or the origin of a webhook's URL
    provider text COLLATE "C" REFERENCES providers,  -- null for the staff's
    failures integer NOT NULL DEFAULT 0,  -- in a row
    failing_since timestamptz,
    error jsonb,
    delivered_at timestamptz,
    -- These three are in real time.
    retry_at timestamptz NOT NULL DEFAULT '-infinity',
    leased_until timestamptz NOT NULL DEFAULT '-infinity',  -- to the one process that sends to it
    alarms_from timestamptz NOT NULL DEFAULT '-infinity'  -- until then, a person's alarms gather
);
CREATE UNIQUE INDEX ON receivers (channel, address, provider) NULLS NOT DISTINCT
WHERE channel <> 'webhook';

CREATE TABLE webhooks (
    id bigint PRIMARY KEY REFERENCES receivers ON DELETE CASCADE,
    url text NOT NULL,
    secret text NOT NULL,
    types text[],
    language text NOT NULL,
    token_id bigint REFERENCES tokens,  -- its owner; null if that is the user `created_by`
    created_by text COLLATE "C" NOT NULL,
    created_at timestamptz NOT NULL,
    last_event_id bigint NOT NULL  -- up to which its events are in the outbox
);

-- The webhooks whose owner may no longer read what they would be sent.
CREATE VIEW stopped_webhooks AS
SELECT id FROM webhooks w JOIN receivers r USING (id)
WHERE NOT EXISTS (SELECT FROM tokens t WHERE t.id = w.token_id AND revoked_at IS NULL)
  AND NOT EXISTS (SELECT FROM users u WHERE w.token_id IS NULL AND u.name = w.created_by
                  AND NOT disabled AND u.provider IS NOT DISTINCT FROM r.provider);

-- The outbox, and then its log. A row is of an event, of an order's version, of an alarm, or with
-- none of these a test. It is put into words only when it is sent.
CREATE TABLE notifications (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    receiver_id bigint NOT NULL REFERENCES receivers ON DELETE CASCADE,
    event_id bigint,
    order_id bigint,
    version integer,
    alarm_id bigint,
    kind text NOT NULL,
    is_first boolean NOT NULL DEFAULT false,  -- a first telling, as against an escalation
    contact text,
    language text,
    queued_at timestamptz NOT NULL,
    state text NOT NULL DEFAULT 'waiting',
    attempts integer NOT NULL DEFAULT 0,
    tried_at timestamptz,
    error jsonb
);
CREATE INDEX ON notifications (receiver_id, id);
CREATE INDEX ON notifications (receiver_id, id) WHERE state = 'waiting';
CREATE INDEX ON notifications (receiver_id) WHERE state = 'waiting' AND kind = 'test';
CREATE INDEX ON notifications (order_id) WHERE order_id IS NOT NULL;

-- One row.
CREATE TABLE escalation_state (
    last_event_id bigint NOT NULL,  -- up to which events have started their escalations
    operator_contacts jsonb NOT NULL
);
INSERT INTO escalation_state SELECT coalesce(max(id), 0), '[]' FROM events;

-- An order's version, or an alarm, that more people may yet be told of.
CREATE TABLE escalations (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    order_id bigint,
    version integer,
    alarm_id bigint,
    steps_done integer NOT NULL DEFAULT 0,
    due_at timestamptz NOT NULL
);

CREATE TABLE acknowledgement_links (
    sha256 bytea PRIMARY KEY,
    receiver_id bigint NOT NULL REFERENCES receivers,
    contact text,
    language text NOT NULL,
    order_ids bigint[] NOT NULL,
    versions integer[] NOT NULL,
    expires_at timestamptz NOT NULL
);
