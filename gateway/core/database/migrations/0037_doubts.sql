-- What the roll-up remembers of its doubts, and the settings that orders keep.

-- The energy that was firmly reported, which later readings cannot take back.
ALTER TABLE quarter_hours ADD least_kwh double precision;

-- The sites whose latest quarter-hour has a doubt.
CREATE TABLE site_doubts (
    site_id integer PRIMARY KEY,
    start_at timestamptz NOT NULL,
    doubt text NOT NULL
);

-- Each set of settings that orders were issued with, so that ingest need not read the orders.
CREATE TABLE order_settings (
    parameters jsonb PRIMARY KEY,
    used_until timestamptz NOT NULL
);
INSERT INTO order_settings SELECT parameters, max(end_at) FROM orders GROUP BY parameters;

CREATE FUNCTION note_order_settings() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO order_settings AS s SELECT parameters, max(end_at) FROM issued GROUP BY parameters
    ON CONFLICT (parameters) DO UPDATE SET used_until = excluded.used_until
    WHERE s.used_until < excluded.used_until;
    RETURN NULL;
END
$$;
CREATE TRIGGER settings_noted AFTER INSERT ON orders REFERENCING NEW TABLE AS issued
FOR EACH STATEMENT EXECUTE FUNCTION note_order_settings();
