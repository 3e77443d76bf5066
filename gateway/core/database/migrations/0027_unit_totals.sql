-- Units' energy in the stress hours, added up ahead of need. All of it can be worked out again.

INSERT INTO chores (name) VALUES ('totals');

-- Consecutive hours of one unit. A unit's rows never overlap.
CREATE TABLE unit_totals (
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    digest bigint NOT NULL,  -- of the sites that were added up, with their tariffs and losses
    known_hours integer NOT NULL,
    final_hours integer NOT NULL,
    unit text COLLATE "C" NOT NULL,
    busbar_kwh numeric NOT NULL,  -- of the known hours
    hours text NOT NULL,  -- JSON: what is known of each
    PRIMARY KEY (unit, start_at)
);

-- Every unit whose totals have ever included a site: it may leave, and be put back.
CREATE TABLE totalled_sites (
    site_id integer NOT NULL,
    unit text COLLATE "C" NOT NULL,
    PRIMARY KEY (site_id, unit)
);

-- Energy or K has changed in periods that start in a span. Writers only append.
CREATE TABLE energy_changes (
    starts tstzrange NOT NULL,
    site_ids integer[]  -- null for every site
);
ALTER TABLE energy_changes ALTER site_ids SET STORAGE EXTERNAL;

CREATE FUNCTION k_changed() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO energy_changes (starts)
    SELECT unnest(range_agg(tstzrange(start_at, start_at + interval '15 min'))) FROM added;
    RETURN NULL;
END
$$;
CREATE TRIGGER changed AFTER INSERT ON k_factors REFERENCING NEW TABLE AS added
FOR EACH STATEMENT EXECUTE FUNCTION k_changed();
