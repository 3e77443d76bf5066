-- Which energy counts, worked out once as readings are stored; and one log of what has changed.

CREATE TABLE annulments (
    upload_id bigint PRIMARY KEY REFERENCES uploads,
    reason text NOT NULL,
    annulled_at timestamptz NOT NULL,
    annulled_by text NOT NULL
);
CALL make_append_only('annulments');

-- Null where a fiscal file names the period but has no usable value, which disowns earlier ones.
ALTER TABLE meter_readings ALTER kwh DROP NOT NULL;

-- The distributor's file that a batch of meter readings came from, where its name tells.
CREATE TABLE batch_editions (
    batch bigint PRIMARY KEY,
    name text NOT NULL,
    issued text NOT NULL,
    version integer NOT NULL
);
CALL make_append_only('batch_editions');

-- What each meter upload holds, since readings are found by site and time.
CREATE TABLE upload_spans (
    upload_id bigint NOT NULL,
    site_id integer NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    PRIMARY KEY (upload_id, site_id)
);
INSERT INTO upload_spans SELECT upload_id, site_id, min(start_at), max(end_at)
FROM meter_readings WHERE upload_id IS NOT NULL GROUP BY 1, 2;
CALL make_append_only('upload_spans');

-- What the fiscal readings, and the provider's, come to in each quarter-hour, by
-- gateway/metering/rules/meter_readings.py.
-- An hour has a row only where its reading serves better than the quarter-hours'. All of it can be
-- worked out again from meter_readings, as it is at the end of this migration's transaction.
CREATE TABLE counted_readings (
    start_at timestamptz NOT NULL,
    upload_id bigint,
    site_id integer NOT NULL,
    fiscal boolean NOT NULL,
    hourly boolean NOT NULL,
    estimated boolean NOT NULL,
    kwh numeric NOT NULL,
    corrected_kwh numeric,  -- by a later fiscal reading of another length
    first_kwh numeric  -- what the provider first reported, if it has changed it since
);
CREATE INDEX ON counted_readings (site_id, start_at);

-- Each site's energy from its best source, with the other sources' figures beside it.
CREATE VIEW site_energy AS
SELECT site_id, start_at, hourly,
       coalesce(max(meter_kwh), max(reported_kwh), max(measured_kwh)) AS kwh,
       CASE WHEN max(meter_kwh) IS NOT NULL THEN 'meter'
            WHEN max(reported_kwh) IS NOT NULL THEN 'interval' ELSE max(source) END AS source,
       coalesce(bool_or(estimated) FILTER (WHERE meter_kwh IS NOT NULL), bool_or(estimated))
           AS estimated,
       max(corrected_kwh) AS corrected_kwh,
       coalesce(max(first_kwh), max(reported_kwh)) AS reported_kwh,
       max(measured_kwh) AS measured_kwh, max(doubt) AS doubt
FROM (
    SELECT site_id, start_at, hourly, estimated, corrected_kwh, first_kwh,
           CASE WHEN fiscal THEN kwh END AS meter_kwh,
           CASE WHEN NOT fiscal THEN kwh END AS reported_kwh,
           NULL::numeric AS measured_kwh, NULL::text AS source, NULL::text AS doubt
    FROM counted_readings
    UNION ALL
    SELECT site_id, start_at, false, false, NULL, NULL, NULL, NULL, kwh, source, doubt
    FROM quarter_hours
) sources
GROUP BY site_id, start_at, hourly;

CREATE PROCEDURE create_consumption_view() LANGUAGE plpgsql AS $$
BEGIN
    CREATE OR REPLACE VIEW reporting.consumption AS
    SELECT s.code AS site, e.start_at, e.kwh, e.source, e.estimated
    FROM sites s, LATERAL (
        SELECT * FROM site_energy WHERE site_id = s.id AND NOT hourly AND kwh IS NOT NULL) e;
END
$$;
ALTER PROCEDURE create_reporting_views RENAME TO create_service_views;
CREATE PROCEDURE create_reporting_views() LANGUAGE plpgsql AS $$
BEGIN
    CALL create_service_views();
    CALL create_consumption_view();
END
$$;
DO $$
BEGIN
    IF to_regclass('reporting.consumption') IS NOT NULL THEN
        CALL create_consumption_view();
    END IF;
END
$$;

-- Metering has changed in a span of time. Writers only append, a row for each consumer.
CREATE TABLE metering_changes (
    consumer text NOT NULL,
    span tstzrange NOT NULL,
    site_ids integer[],  -- null for every site
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    revised_to timestamptz  -- if the writer has itself revised the orders that were over by then
);
ALTER TABLE metering_changes ALTER site_ids SET STORAGE EXTERNAL;
CREATE INDEX ON metering_changes (consumer);

DROP FUNCTION k_changed CASCADE;
DROP TABLE energy_changes, stale_figures;
DELETE FROM unit_totals;
ALTER TABLE unit_totals
    ADD assumed_losses_kwh numeric NOT NULL,  -- the part of busbar_kwh that rests on no real K
    ADD disputed_kwh numeric NOT NULL;  -- how much more the sources that disagree have
DELETE FROM tallies;

-- Verdicts are looked at again under this release's rules. One that they change gains a revision.
INSERT INTO verdicts_due SELECT id, coalesce(withdrawn_at, end_at) FROM orders
WHERE status <> 'cancelled' AND id IN (SELECT order_id FROM verifications);
