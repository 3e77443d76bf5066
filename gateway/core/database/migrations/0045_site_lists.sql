-- The kind of auction that an award came from. Null where it was not given.
ALTER TABLE loaded_awards ADD auction_kind text;

-- The sites that an aggregator named, in time, for a year. The latest list of a year counts.
CREATE TABLE site_lists (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    year integer NOT NULL,
    received_on date NOT NULL,
    cups text[] NOT NULL
);
CREATE INDEX ON site_lists (unit, year);
CALL make_append_only('site_lists');
