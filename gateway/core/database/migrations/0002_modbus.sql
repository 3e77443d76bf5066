-- Sites that Relevo polls.

ALTER TABLE site_versions ADD COLUMN modbus jsonb;
CREATE INDEX ON site_versions (code) WHERE modbus IS NOT NULL;

-- A row for as long as a site's device is failing.
CREATE TABLE modbus_faults (
    site_id integer PRIMARY KEY,
    fault text NOT NULL,
    since timestamptz NOT NULL
);
