-- What the indices of the interruptibility service rest on.

ALTER TABLE unavailabilities
    ADD COLUMN claim text,  -- planned or force_majeure; null for a plain one
    ADD COLUMN accepted boolean,  -- null until an operator decides the claim
    ADD COLUMN decision_reason text,
    ADD COLUMN decided_at timestamptz,
    ADD COLUMN decided_by text;

-- The longest silence in each hour that had readings, kept after they are dropped.
CREATE TABLE hourly_gaps (
    start_at timestamptz NOT NULL,
    longest interval NOT NULL,
    site_id integer NOT NULL,
    PRIMARY KEY (site_id, start_at)
);

-- Times in which a lack of communications was not the provider's doing.
CREATE TABLE excusals (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    contract text COLLATE "C" REFERENCES contracts,  -- null for all
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL CHECK (end_at > start_at),
    reason text NOT NULL,
    excused_at timestamptz NOT NULL,
    excused_by text NOT NULL,
    withdrawn_at timestamptz
);

-- A contract's month, added up. It only saves time: one that is absent or stale is worked out.
CREATE TABLE tallies (
    contract text COLLATE "C" NOT NULL REFERENCES contracts ON DELETE CASCADE,
    start_at timestamptz NOT NULL,
    ended_to timestamptz NOT NULL,  -- it rests on these sites' figures, up to here
    site_ids integer[] NOT NULL,
    digest text NOT NULL,  -- of everything else that it rests on
    sums text NOT NULL,  -- JSON
    PRIMARY KEY (contract, start_at)
);

-- Sites whose figures have changed. As with other work to do, writers only append.
CREATE TABLE stale_figures (
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    site_ids integer[] NOT NULL
);
ALTER TABLE stale_figures ALTER site_ids SET STORAGE EXTERNAL;

INSERT INTO chores (name) VALUES ('tallies');
