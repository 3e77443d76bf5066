-- What the verification of interruptions needs: associated generation, and the relay's trips.

CREATE INDEX ON orders (end_at) WHERE execution IS NOT NULL;

-- The programmes and hourly fiscal readings of a contract's generation, as they were received.
CREATE TABLE generation_series (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    contract text COLLATE "C" NOT NULL REFERENCES contracts,
    kind text NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    starts timestamptz[] NOT NULL,
    ends timestamptz[] NOT NULL,
    kw numeric[] NOT NULL,
    last_order_id bigint NOT NULL,  -- then issued: a programme binds only the orders after it
    received_at timestamptz NOT NULL,
    received_by text NOT NULL,
    upload_id bigint REFERENCES uploads
);
CREATE INDEX ON generation_series (contract, end_at);

CREATE TABLE relay_events (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    frequency_hz numeric NOT NULL,
    note text,
    recorded_at timestamptz NOT NULL,
    recorded_by text NOT NULL
);

-- Each contract whose relay should have tripped, as it stood then.
CREATE TABLE relay_trips (
    event_id bigint NOT NULL REFERENCES relay_events,
    contract text COLLATE "C" NOT NULL REFERENCES contracts,
    provider text COLLATE "C" NOT NULL REFERENCES providers,
    site_id integer NOT NULL REFERENCES sites,
    pmax_kw numeric NOT NULL,
    associated_generation boolean NOT NULL,
    signalled boolean NOT NULL,
    PRIMARY KEY (event_id, contract)
);

CREATE TABLE relay_decisions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    event_id bigint NOT NULL,
    contract text COLLATE "C" NOT NULL,
    verdict text NOT NULL,
    reason text NOT NULL,
    decided_at timestamptz NOT NULL,
    decided_by text NOT NULL,
    checked jsonb NOT NULL,  -- the figures that the operator decided upon
    FOREIGN KEY (event_id, contract) REFERENCES relay_trips
);
CREATE INDEX ON relay_decisions (contract, event_id, id);

CALL make_append_only('generation_series');
CALL make_append_only('relay_events');
CALL make_append_only('relay_trips');
CALL make_append_only('relay_decisions');

-- An interruption has no programme, so it has a view of its own in place of reporting.ceilings.
ALTER PROCEDURE create_reporting_views RENAME TO create_capacity_views;

CREATE PROCEDURE create_interruption_views() LANGUAGE plpgsql AS $$
BEGIN
    CREATE OR REPLACE VIEW reporting.ceilings AS
    SELECT o.unit, o.id AS order_id, b.start_at, b.kw AS programme_kw,
           greatest(b.kw - o.reduce_kw, 0) AS ceiling_kw
    FROM orders o JOIN baselines b ON b.order_id = o.id
    WHERE o.execution IS NULL AND b.start_at >= o.start_at
      AND b.start_at + interval '15 min' <= coalesce(o.withdrawn_at, o.end_at);

    CREATE VIEW reporting.interruption_records AS
    SELECT o.unit, o.id AS order_id, o.execution ->> 'contract' AS contract, r.start AS start_at,
           (o.execution ->> 'pmax_kw')::numeric AS pmax_kw, r.kw, r.source, r.met
    FROM orders o, LATERAL (
        SELECT document FROM verifications WHERE order_id = o.id ORDER BY revision DESC LIMIT 1) v,
        jsonb_to_recordset(document -> 'periods')
            AS r (start timestamptz, kw numeric, source text, met boolean)
    WHERE o.execution IS NOT NULL;
END
$$;

CREATE PROCEDURE create_reporting_views() LANGUAGE plpgsql AS $$
BEGIN
    CALL create_capacity_views();
    CALL create_interruption_views();
END
$$;

DO $$
BEGIN
    IF to_regclass('reporting.ceilings') IS NOT NULL THEN
        CALL create_interruption_views();
    END IF;
END
$$;
