-- Every site writes to its own part of the live chunk's index, so all of that must fit in memory.
-- A larger fleet gets shorter chunks; a small one keeps few, which are quick to plan over.

CREATE FUNCTION fit_readings_chunks() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    fleet integer := (SELECT count(*) FROM sites);
    fitting interval := CASE WHEN fleet > 50000 THEN '1 hour' WHEN fleet > 15000 THEN '2 hours'
                             ELSE '6 hours' END;
BEGIN
    IF to_regclass('timescaledb_information.dimensions') IS NOT NULL THEN
        PERFORM set_chunk_time_interval('readings', fitting)
        FROM timescaledb_information.dimensions
        WHERE hypertable_schema = current_schema() AND hypertable_name = 'readings'
          AND time_interval <> fitting;
    END IF;
END
$$;

CREATE FUNCTION fleet_grew() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM fit_readings_chunks();
    RETURN NULL;
END
$$;
-- Once in a thousand sites, so that registering them one by one does not count them each time.
CREATE TRIGGER grew AFTER INSERT ON sites
FOR EACH ROW WHEN (NEW.id % 1000 = 0) EXECUTE FUNCTION fleet_grew();
