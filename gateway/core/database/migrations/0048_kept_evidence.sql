-- Gaps and rejections around orders and relay trips stay, like the readings there.

ALTER TABLE gaps ADD kept boolean NOT NULL DEFAULT false;
DROP INDEX gaps_end_at_idx;
CREATE INDEX ON gaps (end_at) WHERE NOT kept;

ALTER TABLE rejections ADD kept boolean NOT NULL DEFAULT false;
CREATE INDEX ON rejections (received_at) WHERE NOT kept;

CREATE INDEX ON relay_trips (site_id);
