-- A role that reads the reporting views and no table. Run as a superuser in Relevo's database.
CREATE ROLE relevo_grafana LOGIN CONNECTION LIMIT 8;
ALTER ROLE relevo_grafana SET default_transaction_read_only = on;
ALTER ROLE relevo_grafana SET statement_timeout = '30s';
ALTER ROLE relevo_grafana SET jit = off;
GRANT USAGE ON SCHEMA reporting TO relevo_grafana;
GRANT SELECT ON ALL TABLES IN SCHEMA reporting TO relevo_grafana;
