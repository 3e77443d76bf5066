-- Retention, the watch on the disk, and what a restore leaves behind.

INSERT INTO chores (name) VALUES ('retention'), ('disk');

-- One row. Raw readings go a period at a time, in a sweep over the sites.
CREATE TABLE retention (
    singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    whole_from timestamptz,  -- raw readings before this may be gone
    idle_at timestamptz,  -- the cutoff at which there was last nothing to drop
    sweep_from timestamptz,
    sweep_to timestamptz,
    swept_site_id integer NOT NULL DEFAULT 0
);
INSERT INTO retention DEFAULT VALUES;

-- The raw readings around orders, copied here before they are dropped.
CREATE TABLE kept_readings (
    ts timestamptz NOT NULL,
    p_kw double precision,
    q_kvar double precision,
    e_kwh double precision,
    gen_kw double precision,
    site_id integer NOT NULL,
    PRIMARY KEY (site_id, ts)
);
CALL make_append_only('kept_readings');

CREATE INDEX ON rejections (received_at);

-- A quarter-hour that may have lost readings is never rolled up again: its figure would be wrong.
-- No setting lets a reading reach further than 15 minutes.
CREATE FUNCTION skip_if_dropped() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.start_at - interval '15 min' < (SELECT whole_from FROM retention) THEN
        RETURN NULL;
    END IF;
    RETURN NEW;
END
$$;
CREATE TRIGGER only_whole BEFORE INSERT ON dirty_quarters
FOR EACH ROW EXECUTE FUNCTION skip_if_dropped();

CREATE TABLE disk_samples (
    at timestamptz PRIMARY KEY,  -- real time
    database_bytes bigint NOT NULL,
    free_bytes bigint  -- null if the disk's size is unknown
);

CREATE TABLE restores (
    restored_at timestamptz NOT NULL,  -- real time, as is the next
    backup_made_at timestamptz NOT NULL,
    first_revision bigint NOT NULL  -- above any that a site saw after the backup was made
);

CREATE FUNCTION start_above_lost_revisions() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.revision := greatest(NEW.revision, (SELECT max(first_revision) FROM restores));
    RETURN NEW;
END
$$;
CREATE TRIGGER never_backwards BEFORE INSERT ON books
FOR EACH ROW EXECUTE FUNCTION start_above_lost_revisions();
