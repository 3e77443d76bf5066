-- Asking again for readings that a killed broker may have lost, where no gap would show it.

-- When ingest connected to the broker. The survey takes these in.
CREATE TABLE broker_breaks (at timestamptz NOT NULL);

CREATE TABLE recalls (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL,
    start_at timestamptz NOT NULL,  -- of the site's latest item; -infinity if it had none
    broke_at timestamptz NOT NULL,
    steady boolean NOT NULL,  -- whether any lost reading of the site would leave a gap
    asks integer NOT NULL,
    ask_at timestamptz NOT NULL  -- real time; infinity until the site's first item
);
CREATE INDEX ON recalls (ask_at);

ALTER TABLE gaps ADD asked_at timestamptz;  -- real time; null once that request no longer counts
