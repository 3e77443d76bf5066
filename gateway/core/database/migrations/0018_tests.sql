-- Tests of thermal and storage units. Capacity procedure, 12.4.

ALTER TABLE unit_versions ADD COLUMN startup_minutes integer;
CREATE INDEX ON unit_versions (code) WHERE kind NOT IN ('demand', 'aggregation');

-- The kind of a unit that is ordered to deliver energy. Null for a reduction.
ALTER TABLE orders ADD COLUMN generator text;

-- The failed test that found it. Null for one that was declared.
ALTER TABLE unavailabilities ADD COLUMN order_id bigint REFERENCES orders;
CREATE INDEX ON unavailabilities (order_id) WHERE order_id IS NOT NULL;
