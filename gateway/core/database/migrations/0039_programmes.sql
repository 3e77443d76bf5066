-- A programme belongs to one holder of its unit, can be annulled, and can be adopted for an order.

-- The holder for whom it was sent; null if it is for whoever holds the unit.
ALTER TABLE programmes ADD COLUMN provider text COLLATE "C";
ALTER TABLE generation_series ADD COLUMN provider text COLLATE "C";
ALTER TABLE hourly_prices ADD COLUMN upload_id bigint;

-- What is still to come is its sender's. Months that are over keep the figures that they had.
ALTER TABLE programmes DISABLE TRIGGER append_only;
UPDATE programmes p SET provider = v.provider FROM unit_versions v
WHERE p.end_at > relevo_now() AND v.code = p.unit
  AND v.valid_from <= p.received_at AND p.received_at < v.valid_to;
ALTER TABLE programmes ENABLE TRIGGER append_only;

ALTER TABLE generation_series DISABLE TRIGGER append_only;
UPDATE generation_series g SET provider = v.provider FROM contracts c, unit_versions v
WHERE g.kind = 'programmes' AND g.end_at > relevo_now() AND c.code = g.contract
  AND v.code = c.unit AND v.valid_from <= g.received_at AND g.received_at < v.valid_to;
ALTER TABLE generation_series ENABLE TRIGGER append_only;

ALTER TABLE hourly_prices DISABLE TRIGGER append_only;
UPDATE hourly_prices p SET upload_id = u.id FROM (
    SELECT min(id) AS id, target, received_at, received_by FROM uploads WHERE kind = 'prices'
    GROUP BY 2, 3, 4 HAVING count(*) = 1) u
WHERE (u.target, u.received_at, u.received_by) = (p.kind, p.recorded_at, p.recorded_by);
ALTER TABLE hourly_prices ENABLE TRIGGER append_only;

-- Each programme that is not annulled. It does not count while `others` hold its unit.
CREATE VIEW programmes_in_force AS
SELECT p.*, others FROM programmes p, LATERAL (
    SELECT coalesce(range_agg(tstzrange(valid_from, valid_to)), '{}') AS others
    FROM unit_versions v WHERE v.code = p.unit AND v.provider <> p.provider) held
WHERE NOT EXISTS (SELECT FROM annulments WHERE upload_id = p.upload_id);

CREATE TABLE adoptions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    order_id bigint NOT NULL REFERENCES orders,
    programme_id bigint NOT NULL REFERENCES programmes,
    reason text NOT NULL,
    adopted_at timestamptz NOT NULL,
    adopted_by text NOT NULL
);
CALL make_append_only('adoptions');

-- 0 for what was frozen at issue. A quarter-hour's baseline is that of its highest.
ALTER TABLE baselines
    ADD COLUMN adoption_id bigint NOT NULL DEFAULT 0,
    DROP CONSTRAINT baselines_pkey,
    ADD PRIMARY KEY (order_id, start_at, adoption_id);

CREATE PROCEDURE create_programme_views() LANGUAGE plpgsql AS $$
BEGIN
    CREATE OR REPLACE VIEW reporting.programmes AS
    SELECT p.unit, p.id AS programme_id, lower(held) AS start_at, upper(held) AS end_at, pp.kw
    FROM programmes_in_force p JOIN programme_periods pp ON pp.programme_id = p.id,
         unnest(multirange(tstzrange(pp.start_at, pp.end_at)) - others) AS held;

    CREATE OR REPLACE VIEW reporting.ceilings AS
    SELECT o.unit, o.id AS order_id, b.start_at, b.kw AS programme_kw,
           greatest(b.kw - o.reduce_kw, 0) AS ceiling_kw
    FROM orders o JOIN baselines b ON b.order_id = o.id
    WHERE o.execution IS NULL AND b.start_at >= o.start_at
      AND b.start_at + interval '15 min' <= coalesce(o.withdrawn_at, o.end_at)
      AND NOT EXISTS (SELECT FROM baselines later WHERE later.order_id = o.id
                      AND later.start_at = b.start_at AND later.adoption_id > b.adoption_id);
END
$$;
ALTER PROCEDURE create_reporting_views RENAME TO create_metering_views;
CREATE PROCEDURE create_reporting_views() LANGUAGE plpgsql AS $$
BEGIN
    CALL create_metering_views();
    CALL create_programme_views();
END
$$;
DO $$
BEGIN
    IF to_regclass('reporting.programmes') IS NOT NULL THEN
        CALL create_programme_views();
    END IF;
END
$$;
