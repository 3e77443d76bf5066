-- A programme's periods are stored before it is, outside the planning lock. Both are append-only.
ALTER TABLE programme_periods DROP CONSTRAINT programme_periods_programme_id_fkey;

-- Its highest order is part of the registry's revision.
CREATE INDEX ON kept_sites (order_id);
