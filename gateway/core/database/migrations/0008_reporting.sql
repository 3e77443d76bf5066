-- Views for Grafana and other readers. Their names and columns are public: only add to them.

CREATE PROCEDURE create_reporting_views() LANGUAGE plpgsql AS $$
BEGIN
    CREATE SCHEMA reporting;

    CREATE VIEW reporting.units AS
    SELECT code AS unit, provider, kind, valid_from, valid_to FROM unit_versions;

    CREATE VIEW reporting.sites AS
    SELECT code AS site, unit, valid_from, valid_to FROM site_versions;

    CREATE VIEW reporting.readings AS
    SELECT s.code AS site, r.ts, r.p_kw, r.q_kvar, r.e_kwh, r.gen_kw
    FROM readings r JOIN sites s ON s.id = r.site_id;

    -- Fiscal readings, then reported ones, then telemetry. Real before estimated, then the latest.
    -- Parts of one length count once they fill their quarter-hour.
    CREATE VIEW reporting.consumption AS
    SELECT DISTINCT ON (s.code, e.start_at) s.code AS site, e.start_at, e.kwh, e.source, e.estimated
    FROM sites s JOIN (
        SELECT site_id, start_at, kwh, source, false AS estimated, 3 AS rank, 0 AS batch
        FROM quarter_hours
        UNION ALL
        SELECT m.site_id, m.start_at, whole.kwh,
               CASE WHEN m.fiscal THEN 'meter' ELSE 'interval' END, whole.estimated,
               CASE WHEN m.fiscal THEN 1 ELSE 2 END, whole.batch
        FROM meter_readings m, LATERAL (
            SELECT sum(kwh) AS kwh, bool_or(estimated) AS estimated, max(batch) AS batch FROM (
                SELECT DISTINCT ON (p.start_at) p.* FROM meter_readings p
                WHERE p.site_id = m.site_id AND p.fiscal = m.fiscal AND p.start_at >= m.start_at
                  AND p.start_at < m.start_at + interval '15 min'
                  AND p.end_at - p.start_at = m.end_at - m.start_at
                ORDER BY p.start_at, p.estimated, p.batch DESC) parts
            HAVING sum(end_at - start_at) = interval '15 min') whole
        WHERE m.start_at = date_bin('15 min', m.start_at, 'epoch')
    ) e ON e.site_id = s.id
    ORDER BY s.code, e.start_at, e.rank, e.estimated, e.batch DESC;

    CREATE VIEW reporting.programmes AS
    SELECT p.unit, p.id AS programme_id, pp.start_at, pp.end_at, pp.kw
    FROM programmes p JOIN programme_periods pp ON pp.programme_id = p.id;

    CREATE VIEW reporting.ceilings AS
    SELECT o.unit, o.id AS order_id, b.start_at, b.kw AS programme_kw,
           greatest(b.kw - o.reduce_kw, 0) AS ceiling_kw
    FROM orders o JOIN baselines b ON b.order_id = o.id
    WHERE b.start_at >= o.start_at
      AND b.start_at + interval '15 min' <= coalesce(o.withdrawn_at, o.end_at);

    CREATE VIEW reporting.orders AS
    SELECT o.id AS order_id, o.service, o.unit, o.start_at, o.end_at, o.reduce_kw, o.status,
           o.acknowledged_at, coalesce(v.verdict, 'pending') AS verdict,
           coalesce(v.final, false) AS final
    FROM orders o LEFT JOIN LATERAL (
        SELECT verdict, final FROM verifications WHERE order_id = o.id
        ORDER BY revision DESC LIMIT 1) v ON true;
END
$$;

-- A user that may create tables but not schemas still runs Relevo, and can call it later.
DO $$
BEGIN
    IF has_database_privilege(current_database(), 'CREATE') THEN
        CALL create_reporting_views();
    END IF;
END
$$;
