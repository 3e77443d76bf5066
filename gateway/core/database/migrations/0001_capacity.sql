-- The registry, orders and their delivery, metering, verdicts, access and the audit log.

-- One row. A database is a sandbox or live for ever.
CREATE TABLE installation (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    sandbox boolean NOT NULL,
    registry_revision bigint NOT NULL DEFAULT 0,  -- tells caches that the registry has changed
    clock_set_to timestamptz CHECK (sandbox OR clock_set_to IS NULL),
    clock_set_at timestamptz,
    clock_speed double precision
);

-- The gateway's time. Every process asks the database, so they never disagree.
CREATE FUNCTION relevo_now() RETURNS timestamptz LANGUAGE sql VOLATILE AS $$
    SELECT coalesce(
        clock_set_to + make_interval(
            secs => date_part('epoch', clock_timestamp() - clock_set_at) * clock_speed),
        clock_timestamp())
    FROM installation
$$;

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION '% is append-only', TG_ARGV[0];
END
$$;

CREATE PROCEDURE make_append_only(name text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON %I
                    FOR EACH ROW EXECUTE FUNCTION refuse_change(%L)', name, name);
    EXECUTE format('CREATE TRIGGER never_truncated BEFORE TRUNCATE ON %I
                    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change(%L)', name, name);
END
$$;

-- The registry. Each record has dated versions that never overlap; an undated one runs from the
-- year 1900 to the year 9000.

CREATE TABLE providers (code text COLLATE "C" PRIMARY KEY);
CREATE TABLE units (code text COLLATE "C" PRIMARY KEY);
CREATE TABLE sites (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    code text COLLATE "C" NOT NULL UNIQUE
);

CREATE TABLE provider_versions (
    code text COLLATE "C" NOT NULL REFERENCES providers,
    valid_from timestamptz NOT NULL,
    valid_to timestamptz NOT NULL CHECK (valid_to > valid_from),
    name text NOT NULL,
    tax_id text,
    address text,
    contacts jsonb NOT NULL,
    PRIMARY KEY (code, valid_from)
);

CREATE TABLE unit_versions (
    code text COLLATE "C" NOT NULL REFERENCES units,
    valid_from timestamptz NOT NULL,
    valid_to timestamptz NOT NULL CHECK (valid_to > valid_from),
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    kind text NOT NULL,
    dispatch text NOT NULL,
    awards jsonb NOT NULL,
    PRIMARY KEY (code, valid_from)
);
CREATE INDEX ON unit_versions (provider);

CREATE TABLE site_versions (
    code text COLLATE "C" NOT NULL REFERENCES sites (code),
    valid_from timestamptz NOT NULL,
    valid_to timestamptz NOT NULL CHECK (valid_to > valid_from),
    unit text COLLATE "C" NOT NULL REFERENCES units,
    cups text COLLATE "C" NOT NULL,
    tariff text NOT NULL,
    contracted_kw numeric[] NOT NULL,  -- as given
    by_period_kw numeric[] NOT NULL,  -- the same, in P1 to P6
    loss_percent numeric,
    weight numeric,
    PRIMARY KEY (code, valid_from)
);
CREATE INDEX ON site_versions (unit);
CREATE INDEX ON site_versions (left(cups, 20));

-- Which provider holds each site, and when.
CREATE VIEW site_holders AS
SELECT s.code AS site, u.provider,
       greatest(s.valid_from, u.valid_from) AS valid_from,
       least(s.valid_to, u.valid_to) AS valid_to
FROM site_versions s
JOIN unit_versions u ON u.code = s.unit AND u.valid_from < s.valid_to AND s.valid_from < u.valid_to;

CREATE TABLE stress_hours (
    start_at timestamptz PRIMARY KEY,
    end_at timestamptz NOT NULL,
    year integer NOT NULL
);

-- Every file as it was received.
CREATE TABLE uploads (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    target text,
    provider text,  -- set when a provider sent it
    sha256 text NOT NULL,
    options jsonb NOT NULL,
    received_at timestamptz NOT NULL,
    received_by text NOT NULL,
    content bytea NOT NULL
);
CREATE INDEX ON uploads (sha256);

CREATE TABLE programmes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,  -- rises in order of commit
    unit text COLLATE "C" NOT NULL REFERENCES units,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    received_at timestamptz NOT NULL,
    received_by text NOT NULL,
    upload_id bigint REFERENCES uploads
);
CREATE INDEX ON programmes (unit, end_at);

CREATE TABLE programme_periods (
    programme_id bigint NOT NULL REFERENCES programmes,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    kw numeric NOT NULL CHECK (kw >= 0),
    PRIMARY KEY (programme_id, end_at)
);

CREATE TABLE unavailabilities (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    unavailable_kw numeric,
    reason text NOT NULL,
    declared_at timestamptz NOT NULL,
    declared_by text NOT NULL,
    withdrawn_at timestamptz
);
CREATE INDEX ON unavailabilities (unit, end_at);

-- Activations and orders.

CREATE TABLE activations (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    service text NOT NULL,
    kind text NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    need_kw numeric,
    units text[],
    shift_minutes integer,
    reason text,
    issued_at timestamptz NOT NULL,
    issued_by text NOT NULL,
    cancelled_at timestamptz,
    idempotency_key text UNIQUE,
    request_digest text NOT NULL
);
CREATE INDEX ON activations (end_at);

CREATE TABLE shifts (
    activation_id bigint NOT NULL REFERENCES activations,
    number integer NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    need_kw numeric NOT NULL,
    dropped boolean NOT NULL,
    PRIMARY KEY (activation_id, number)
);

CREATE TABLE skips (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    activation_id bigint NOT NULL,
    shift integer NOT NULL,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    reason text NOT NULL,
    detail text NOT NULL,
    UNIQUE (activation_id, shift, unit),
    FOREIGN KEY (activation_id, shift) REFERENCES shifts
);
CREATE INDEX ON skips (unit);

CREATE TABLE orders (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    activation_id bigint NOT NULL,
    shift integer NOT NULL,
    service text NOT NULL,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    dispatch text NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    first_end_at timestamptz NOT NULL,  -- before any amendment shortened it
    reduce_kw numeric NOT NULL,
    counted_kw numeric NOT NULL,
    parameters jsonb NOT NULL,
    version integer NOT NULL,
    status text NOT NULL,
    issued_at timestamptz NOT NULL,
    ack_due_at timestamptz NOT NULL,
    withdrawn_at timestamptz,
    first_sent_at timestamptz,
    sent_at timestamptz,
    acknowledged_at timestamptz,
    acknowledged_by text,
    declined_at timestamptz,
    declined_reason text,
    FOREIGN KEY (activation_id, shift) REFERENCES shifts
);
CREATE INDEX ON orders (activation_id);
CREATE INDEX ON orders (unit, id);
CREATE INDEX ON orders (end_at);
CREATE INDEX ON orders (first_end_at);

-- The unit's sites as they stood when the order was issued.
CREATE TABLE order_sites (
    order_id bigint NOT NULL REFERENCES orders,
    site_id integer NOT NULL,
    tariff text NOT NULL,
    contracted_kw numeric[] NOT NULL,
    loss_percent numeric,
    weight numeric,
    PRIMARY KEY (order_id, site_id)
);
CREATE INDEX ON order_sites (site_id, order_id);

-- The programme as it stood when the order was issued: for the order's own quarter-hours, and for
-- the hour before its issue. A quarter-hour with no programme has no row.
CREATE TABLE baselines (
    order_id bigint NOT NULL REFERENCES orders,
    start_at timestamptz NOT NULL,
    kw numeric NOT NULL,
    programme_id bigint NOT NULL REFERENCES programmes,
    PRIMARY KEY (order_id, start_at)
);

-- Delivery. A login's book is its deliveries that have no last revision.

CREATE TABLE books (
    login text COLLATE "C" PRIMARY KEY,
    party text NOT NULL,
    revision bigint NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    send_at timestamptz  -- real time; null when there is nothing to send
);
CREATE INDEX ON books (send_at) WHERE send_at IS NOT NULL;

CREATE TABLE deliveries (
    order_id bigint NOT NULL REFERENCES orders,
    version integer NOT NULL,
    login text COLLATE "C" NOT NULL,
    required boolean NOT NULL,  -- whether the order waits for this login's acknowledgement
    entry text NOT NULL,  -- the JSON that the login is sent
    expires_at timestamptz NOT NULL,
    first_revision bigint NOT NULL,
    last_revision bigint,
    sent_at timestamptz,
    acknowledged_at timestamptz,
    PRIMARY KEY (order_id, version, login)
);
CREATE INDEX ON deliveries (login, last_revision);
CREATE INDEX ON deliveries (expires_at) WHERE last_revision IS NULL;

-- Acknowledgements that are committed but not yet applied.
CREATE TABLE acks (
    login text COLLATE "C" NOT NULL,
    revision bigint NOT NULL,
    received_at timestamptz NOT NULL
);

-- Metering. These three become hypertables where TimescaleDB is installed.

CREATE TABLE readings (
    ts timestamptz NOT NULL,
    p_kw double precision,
    q_kvar double precision,
    e_kwh double precision,
    gen_kw double precision,
    site_id integer NOT NULL,
    PRIMARY KEY (site_id, ts)
);

-- Energy worked out from readings. Reported energy, which outranks it, is in meter_readings.
CREATE TABLE quarter_hours (
    start_at timestamptz NOT NULL,
    site_id integer NOT NULL,
    kwh numeric NOT NULL,
    source text NOT NULL,
    PRIMARY KEY (site_id, start_at)
);

CREATE SEQUENCE meter_reading_batches;
CREATE TABLE meter_readings (
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    received_at timestamptz NOT NULL,
    batch bigint NOT NULL,  -- the order of receipt
    upload_id bigint,  -- null for a record sent as a message
    site_id integer NOT NULL,
    fiscal boolean NOT NULL,
    estimated boolean NOT NULL,
    kwh numeric NOT NULL
);
CREATE INDEX ON meter_readings (site_id, start_at);
CREATE UNIQUE INDEX ON meter_readings (site_id, start_at, end_at) WHERE upload_id IS NULL;

CREATE TABLE k_factors (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    start_at timestamptz NOT NULL,  -- of a quarter-hour
    k numeric NOT NULL,
    estimated boolean NOT NULL,
    received_at timestamptz NOT NULL
);
CREATE INDEX ON k_factors (start_at);

CREATE TABLE rejections (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received_at timestamptz NOT NULL,
    sender text COLLATE "C" NOT NULL,
    provider text COLLATE "C",
    site text COLLATE "C",
    reason text NOT NULL,
    detail text NOT NULL,
    payload text NOT NULL
);
CREATE INDEX ON rejections (provider, id);
CREATE INDEX ON rejections (site, id);

-- Work to do. Writers only append, and a worker claims rows before it reads their data: a mark
-- that was updated in place could be lost to a worker that had already read.

CREATE TABLE dirty_quarters (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    start_at timestamptz NOT NULL,
    site_ids integer[] NOT NULL,
    ordered boolean  -- null as ingest wrote it; set once gathered into a batch for the roll-up
);
CREATE INDEX ON dirty_quarters (ordered, start_at);

CREATE TABLE verdicts_due (
    order_id bigint NOT NULL,
    not_before timestamptz NOT NULL
);
CREATE INDEX ON verdicts_due (not_before);
CREATE INDEX ON verdicts_due (order_id);

-- Verdicts.

CREATE TABLE decisions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    order_id bigint NOT NULL REFERENCES orders,
    verdict text NOT NULL,
    reason text NOT NULL,
    decided_at timestamptz NOT NULL,
    decided_by text NOT NULL
);
CREATE INDEX ON decisions (order_id, id);

CREATE TABLE verifications (
    order_id bigint NOT NULL REFERENCES orders,
    revision integer NOT NULL,
    verdict text NOT NULL,
    final boolean NOT NULL,
    digest text NOT NULL,  -- of the figures, so that an unchanged result adds no revision
    recorded_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    document jsonb NOT NULL,
    site_figures text NOT NULL,  -- JSON: for each period of the document, a list of sites
    PRIMARY KEY (order_id, revision)
);

-- Access and audit.

CREATE TABLE tokens (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    role text NOT NULL,
    provider text COLLATE "C" REFERENCES providers,
    site text COLLATE "C" REFERENCES sites (code),
    login text COLLATE "C",  -- set when it was issued with MQTT credentials
    sha256 bytea NOT NULL UNIQUE,
    created_at timestamptz NOT NULL,
    created_by text NOT NULL,
    revoked_at timestamptz
);
CREATE INDEX ON tokens (login);

CREATE TABLE mqtt_logins (
    login text COLLATE "C" PRIMARY KEY,
    password_hash text NOT NULL,
    issued_at timestamptz NOT NULL
);

CREATE TABLE audit_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL,
    recorded_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor text NOT NULL,
    role text NOT NULL,
    token_id bigint,
    action text NOT NULL,
    subject text NOT NULL,
    details jsonb NOT NULL
);
CREATE INDEX ON audit_log (subject, id);

CALL make_append_only('uploads');
CALL make_append_only('programmes');
CALL make_append_only('programme_periods');
CALL make_append_only('order_sites');
CALL make_append_only('baselines');
CALL make_append_only('meter_readings');
CALL make_append_only('k_factors');
CALL make_append_only('decisions');
CALL make_append_only('verifications');
CALL make_append_only('audit_log');
