-- Settled readings are packed, a row for each site and hour. The manual gives the format.

INSERT INTO chores (name) VALUES ('packing');

-- One row. `readings` is packed a period at a time, in a sweep over the sites.
CREATE TABLE packing (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    packed_to timestamptz,  -- before this, `readings` has nothing and takes nothing
    sweep_from timestamptz,
    sweep_to timestamptz,
    swept_site_id integer NOT NULL DEFAULT 0,
    settled_to timestamptz GENERATED ALWAYS AS (greatest(packed_to, sweep_to)) STORED
);

CREATE TABLE packed_readings (
    hour timestamptz NOT NULL,
    site_id integer NOT NULL,
    readings integer NOT NULL,
    ts_base bigint, p_base bigint, q_base bigint, e_base bigint, gen_base bigint,
    ts_scale integer, p_scale integer, q_scale integer, e_scale integer, gen_scale integer,
    kept boolean NOT NULL DEFAULT false,  -- past the retention, as evidence
    ts_codes varbit NOT NULL, p_codes varbit, q_codes varbit, e_codes varbit, gen_codes varbit,
    PRIMARY KEY (site_id, hour)
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX ON packed_readings (hour) WHERE NOT kept;

-- Readings for a site and time that a sweep has passed, until they join their hour's row.
-- Those that were kept around orders are packed in the same way.
ALTER TABLE kept_readings RENAME TO late_readings;
ALTER INDEX kept_readings_pkey RENAME TO late_readings_pkey;
DROP TRIGGER append_only ON late_readings;
DROP TRIGGER never_truncated ON late_readings;
CREATE INDEX ON late_readings (date_bin('1 hour', ts, timestamptz 'epoch'), site_id);
INSERT INTO packing (packed_to) SELECT max(ts) + interval '1 microsecond' FROM late_readings;
DO $$
DECLARE
    kept_to timestamptz := (SELECT packed_to FROM packing);
    site_ids integer[] := ARRAY(SELECT id FROM sites);
BEGIN
    IF EXISTS (SELECT FROM readings WHERE site_id = ANY(site_ids) AND ts < kept_to) THEN
        -- The retention was part of the way through these.
        INSERT INTO late_readings SELECT * FROM readings
        WHERE site_id = ANY(site_ids) AND ts < kept_to ON CONFLICT DO NOTHING;
        DELETE FROM readings WHERE site_id = ANY(site_ids) AND ts < kept_to;
    END IF;
END
$$;

ALTER TABLE retention DROP sweep_from, DROP sweep_to, DROP swept_site_id;

-- Codes of equal width: 0 is null, 1 is -0, and any other is (base + code) / scale.
-- If no scale gives every value back, there is none, and each code is a double's 64 bits.
CREATE FUNCTION pack_values(series float8[], OUT base bigint, OUT scale integer, OUT codes varbit)
LANGUAGE plpgsql IMMUTABLE STRICT SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    times float8 := 1;
    highest bigint;
    width integer;
BEGIN
    WHILE times <= 1e9 AND EXISTS (
        SELECT FROM (SELECT unnest(series) AS v) s
        WHERE CASE WHEN abs(v) >= 1e18 / times THEN true ELSE round(v * times) / times <> v END)
    LOOP
        times := times * 10;
    END LOOP;
    IF times > 1e9 THEN
        codes := (
            SELECT 'x' || string_agg(CASE WHEN v IS NULL THEN 'ffffffffffffffff'
                                          WHEN v = 'NaN' THEN '7ff8000000000000'
                                          ELSE encode(float8send(v), 'hex') END, '')
            FROM unnest(series) AS v)::varbit;
        RETURN;
    END IF;
    SELECT round(min(v) * times)::bigint - 2, round(max(v) * times)::bigint INTO base, highest
    FROM (SELECT unnest(series) AS v) s;
    scale := times;
    width := length(ltrim((highest - base)::bit(64)::text, '0'));
    codes := (
        SELECT string_agg("bit"(
            CASE WHEN v IS NULL THEN 0 WHEN v = 0 AND atan2(v, -1) < 0 THEN 1
                 ELSE round(v * times)::bigint - base END, width)::text, '')
        FROM (SELECT unnest(series) AS v) s)::varbit;
END
$$;

CREATE FUNCTION double_from_bits(bits bigint) RETURNS float8 IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE plpgsql AS $$
DECLARE
    exponent integer := bits >> 52 & 2047;
    fraction bigint := bits & (1::bigint << 52) - 1;
BEGIN
    RETURN CASE WHEN bits = -1 THEN NULL WHEN bits < 0 THEN -1 ELSE 1 END * CASE
        WHEN exponent = 2047 THEN CASE fraction WHEN 0 THEN float8 'Infinity' ELSE 'NaN' END
        WHEN exponent = 0 THEN fraction * float8 '5e-324'
        ELSE (fraction + (1::bigint << 52)) * 2::float8 ^ (exponent - 1075) END;
END
$$;

CREATE FUNCTION packed_code(codes varbit, readings integer, n integer) RETURNS bigint
IMMUTABLE PARALLEL SAFE
RETURN substring(codes FROM n * (length(codes) / readings) + 1
                       FOR length(codes) / readings)::bigint;

CREATE FUNCTION packed_value(base bigint, scale integer, code bigint) RETURNS float8
IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN scale IS NULL THEN double_from_bits(code)
            WHEN code > 1 THEN (base + code)::float8 / scale
            WHEN code = 1 THEN float8 '-0' END;

-- Filter by `hour` too, to skip rows. Values are worked out only for the times that pass.
CREATE VIEW unpacked_readings AS
SELECT site_id, hour, ts,
       packed_value(p_base, p_scale, packed_code(c.p, readings, place / width)) AS p_kw,
       packed_value(q_base, q_scale, packed_code(c.q, readings, place / width)) AS q_kvar,
       packed_value(e_base, e_scale, packed_code(c.e, readings, place / width)) AS e_kwh,
       packed_value(gen_base, gen_scale, packed_code(c.gen, readings, place / width)) AS gen_kw
FROM packed_readings, LATERAL (
    -- Joining nothing on fetches each from TOAST once, rather than for every reading.
    SELECT ts_codes || '' AS times, p_codes || '' AS p, q_codes || '' AS q, e_codes || '' AS e,
           gen_codes || '' AS gen, length(ts_codes) / readings AS width,
           interval '1 second' / ts_scale AS tick OFFSET 0
) c, LATERAL (
    SELECT place, hour + (ts_base + substring(times FROM place FOR width)::bigint) * tick AS ts
    FROM (SELECT generate_series(1, length(times), width) AS place) places OFFSET 0
) t;

-- A chunk is dropped whole after its sweep. Until then it still holds the rows that are packed.
CREATE VIEW fresh_readings AS
SELECT * FROM readings
WHERE (ts < (SELECT sweep_to FROM packing) AND ts >= (SELECT sweep_from FROM packing)
       AND site_id <= (SELECT swept_site_id FROM packing)) IS NOT TRUE;

-- A function, so that the statements that find all they need in `readings` never plan this.
CREATE FUNCTION settled_readings(site integer, start_at timestamptz, end_at timestamptz)
RETURNS SETOF late_readings LANGUAGE plpgsql STABLE ROWS 100
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
BEGIN
    RETURN QUERY
    SELECT ts, p_kw, q_kvar, e_kwh, gen_kw, site_id FROM unpacked_readings
    WHERE site_id = site AND ts >= start_at AND ts < end_at
      AND hour > start_at - interval '1 hour' AND hour < end_at
    UNION ALL
    SELECT * FROM late_readings WHERE site_id = site AND ts >= start_at AND ts < end_at;
END
$$;

-- Every writer of readings calls this first. Until it commits, no sweep begins. If a reading of its
-- may be late, nothing is packed meanwhile either, and it is told how far packing has come.
CREATE FUNCTION hold_packing(lock integer, oldest timestamptz) RETURNS SETOF packing
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(lock, 0);
    IF oldest < (SELECT settled_to FROM packing) THEN
        PERFORM pg_advisory_xact_lock_shared(lock, 1);
        RETURN QUERY TABLE packing;
    END IF;
END
$$;

CREATE PROCEDURE create_readings_view() LANGUAGE plpgsql AS $$
BEGIN
    CREATE OR REPLACE VIEW reporting.readings AS
    SELECT code AS site, ts, p_kw, q_kvar, e_kwh, gen_kw, date_bin('1 hour', ts, 'epoch') AS hour
    FROM fresh_readings JOIN sites ON id = site_id
    UNION ALL
    SELECT code, ts, p_kw, q_kvar, e_kwh, gen_kw, date_bin('1 hour', ts, 'epoch')
    FROM late_readings JOIN sites ON id = site_id
    UNION ALL
    SELECT code, ts, p_kw, q_kvar, e_kwh, gen_kw, hour
    FROM unpacked_readings JOIN sites ON id = site_id;
END
$$;
ALTER PROCEDURE create_reporting_views RENAME TO create_views_before_packing;
CREATE PROCEDURE create_reporting_views() LANGUAGE plpgsql AS $$
BEGIN
    CALL create_views_before_packing();
    CALL create_readings_view();
END
$$;
DO $$
BEGIN
    IF to_regclass('reporting.readings') IS NOT NULL THEN
        CALL create_readings_view();
    END IF;
END
$$;
