-- Dirty sites that no verdict waits on may be held back, so that many marks cost one roll-up.

ALTER TABLE dirty_quarters ADD held_until timestamptz;  -- real time; null unless held
CREATE INDEX ON dirty_quarters (start_at) WHERE held_until IS NOT NULL;

-- These rows live for seconds, so compressing them would only cost time.
ALTER TABLE dirty_quarters ALTER site_ids SET STORAGE EXTERNAL;
