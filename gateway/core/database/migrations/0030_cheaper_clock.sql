-- A function in SQL is parsed and planned by each statement that calls it, and one in PL/pgSQL
-- once in a session. Every transaction and every event reads this clock.
CREATE OR REPLACE FUNCTION relevo_now() RETURNS timestamptz LANGUAGE plpgsql VOLATILE AS $$
BEGIN
    RETURN (
        SELECT coalesce(
            clock_set_to + make_interval(
                secs => date_part('epoch', clock_timestamp() - clock_set_at) * clock_speed),
            clock_timestamp())
        FROM installation);
END
$$;
