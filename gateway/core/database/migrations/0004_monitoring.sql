-- Site health, gaps in readings, alarms and the event feed.

-- Periodic work, which any number of processes share: whoever locks a due row does it.
CREATE TABLE chores (
    name text PRIMARY KEY,
    due_at timestamptz NOT NULL DEFAULT '-infinity',  -- real time
    done_to timestamptz  -- the gateway's time, up to which nothing is left to do
);
INSERT INTO chores (name) VALUES ('survey'), ('alarms'), ('resend');

-- What ingest has committed and the survey has not yet seen: a row for a batch, never updated.
CREATE TABLE arrivals (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received_at timestamptz NOT NULL,
    items integer NOT NULL,
    site_ids integer[] NOT NULL,
    starts timestamptz[],  -- null for readings, which have no length
    ends timestamptz[],  -- null for rejections
    relayed integer[] NOT NULL  -- the sites that a provider spoke for
);
ALTER TABLE arrivals ALTER site_ids SET STORAGE EXTERNAL, ALTER ends SET STORAGE EXTERNAL;

-- How each site has been reporting. Half of each page is left for the next update of its rows.
CREATE TABLE pulses (
    site_id integer PRIMARY KEY,
    seen_at timestamptz,
    latest_ts timestamptz,
    recorded_to timestamptz,  -- the end of its latest record
    rejected_at timestamptz,
    offset_since timestamptz,  -- from when the offset has held steady
    offset_seconds double precision,  -- its newest reading's time, less the time of its arrival
    period_seconds double precision,
    relayed boolean NOT NULL DEFAULT false,
    steps double precision[]  -- the seconds between its last few items
) WITH (fillfactor = 50);

-- What is still missing, between the items on either side.
CREATE TABLE gaps (
    site_id integer NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    slack interval NOT NULL,  -- the longest step that is no gap
    ordered boolean NOT NULL,  -- whether a verdict may rest on it
    asks integer NOT NULL,
    ask_at timestamptz,  -- real time; infinity while the site is silent; null for never again
    PRIMARY KEY (site_id, start_at)
);
CREATE INDEX ON gaps (ask_at) WHERE ask_at IS NOT NULL;
CREATE INDEX ON gaps (end_at);

-- The time that a sandbox skipped, in which no site could measure anything.
CREATE TABLE clock_jumps (from_at timestamptz NOT NULL, to_at timestamptz NOT NULL);

CREATE FUNCTION note_clock_jump() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO clock_jumps SELECT now, NEW.clock_set_to FROM relevo_now() AS now
    WHERE NEW.clock_set_to > now + interval '1 min';
    RETURN NEW;
END
$$;
CREATE TRIGGER jump BEFORE UPDATE OF clock_set_to ON installation
FOR EACH ROW EXECUTE FUNCTION note_clock_jump();

CREATE TABLE alarms (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    subject text NOT NULL,  -- as in the audit log, such as order:12
    provider text COLLATE "C",  -- who may see it besides the staff
    order_id bigint,
    detail text NOT NULL,
    data jsonb NOT NULL,
    raised_at timestamptz NOT NULL,
    cleared_at timestamptz
);
CREATE UNIQUE INDEX ON alarms (kind, subject) WHERE cleared_at IS NULL;
CREATE INDEX ON alarms (provider, id);

CREATE TABLE events (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,  -- rises in order of commit
    at timestamptz NOT NULL,
    type text NOT NULL,
    provider text COLLATE "C",
    order_id bigint,
    data jsonb NOT NULL
);
CREATE INDEX ON events (provider, id);
CREATE INDEX ON events (order_id, id);

-- Call this only from a deferred trigger. Its lock, held until the commit, makes ids visible in
-- order. Taken last of all, it is held briefly and cannot deadlock.
CREATE FUNCTION add_event(text, text, bigint, jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(x'52454CFF'::integer, 0);
    INSERT INTO events (at, type, provider, order_id, data) VALUES (relevo_now(), $1, $2, $3, $4);
END
$$;

CREATE FUNCTION order_events() RETURNS trigger LANGUAGE plpgsql SET plan_cache_mode = auto AS $$
DECLARE
    data jsonb := jsonb_build_object(
        'activation_id', NEW.activation_id, 'unit', NEW.unit, 'version', NEW.version,
        'start', NEW.start_at, 'end', NEW.end_at, 'reduce_kw', NEW.reduce_kw);
BEGIN
    IF TG_OP = 'INSERT' OR NEW.status <> OLD.status THEN
        PERFORM add_event('order.' || NEW.status, NEW.provider, NEW.id, data);
    ELSIF NEW.version <> OLD.version THEN
        PERFORM add_event('order.amended', NEW.provider, NEW.id, data);
    END IF;
    IF NEW.sent_at IS NOT NULL AND OLD.sent_at IS NULL THEN
        PERFORM add_event('order.sent', NEW.provider, NEW.id, data);
    END IF;
    IF NEW.acknowledged_at IS NOT NULL AND OLD.acknowledged_at IS NULL THEN
        PERFORM add_event('order.acknowledged', NEW.provider, NEW.id,
                          data || jsonb_build_object('by', NEW.acknowledged_by));
    END IF;
    IF NEW.declined_at IS NOT NULL AND OLD.declined_at IS NULL THEN
        PERFORM add_event('order.declined', NEW.provider, NEW.id,
                          data || jsonb_build_object('reason', NEW.declined_reason));
    END IF;
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER issued AFTER INSERT ON orders INITIALLY DEFERRED
FOR EACH ROW EXECUTE FUNCTION order_events();
CREATE CONSTRAINT TRIGGER changed AFTER UPDATE ON orders INITIALLY DEFERRED
FOR EACH ROW WHEN ((OLD.version, OLD.sent_at, OLD.acknowledged_at, OLD.declined_at)
    IS DISTINCT FROM (NEW.version, NEW.sent_at, NEW.acknowledged_at, NEW.declined_at))
EXECUTE FUNCTION order_events();

CREATE FUNCTION verdict_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event('order.verified', provider, id, jsonb_build_object(
        'activation_id', activation_id, 'unit', unit, 'revision', NEW.revision,
        'verdict', NEW.verdict, 'final', NEW.final, 'summary', NEW.document -> 'summary'))
    FROM orders WHERE id = NEW.order_id;
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER verified AFTER INSERT ON verifications INITIALLY DEFERRED
FOR EACH ROW EXECUTE FUNCTION verdict_event();

CREATE FUNCTION alarm_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event(
        CASE TG_OP WHEN 'INSERT' THEN 'alarm.raised' ELSE 'alarm.cleared' END,
        NEW.provider, NEW.order_id, NEW.data || jsonb_build_object(
            'alarm_id', NEW.id, 'kind', NEW.kind, 'subject', NEW.subject, 'detail', NEW.detail));
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER raised_or_cleared AFTER INSERT OR UPDATE OF cleared_at ON alarms
INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION alarm_event();
