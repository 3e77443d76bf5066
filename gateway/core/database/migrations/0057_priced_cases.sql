-- A line states its service, and keeps the exact figures that it was priced from. What is already
-- stored never changes, so a generated column gives it the values that it implied.
ALTER TABLE statement_lines
    ADD COLUMN service text NOT NULL GENERATED ALWAYS AS (
        CASE WHEN concept LIKE '%SCAP%' THEN 'capacity' ELSE 'interruptibility' END) STORED,
    ADD COLUMN rule_version smallint,  -- null, like the case, in release 0.1.0's lines
    ADD COLUMN "case" jsonb;
ALTER TABLE statement_lines ALTER service DROP EXPRESSION;

-- Whether the service requires a guarantee for each year, or a single one that runs across years.
ALTER TABLE guarantee_calls
    ADD COLUMN per_year boolean NOT NULL GENERATED ALWAYS AS (service = 'capacity') STORED,
    ALTER service DROP DEFAULT;
ALTER TABLE guarantee_calls ALTER per_year DROP EXPRESSION;

-- A movement of a unit's own guarantee names that unit.
ALTER TABLE guarantee_movements ADD COLUMN unit text COLLATE "C", DISABLE TRIGGER append_only;
UPDATE guarantee_movements SET unit = p.unit FROM prior_guarantees p WHERE p.id = prior_id;
ALTER TABLE guarantee_movements ENABLE TRIGGER append_only;

CREATE OR REPLACE VIEW standing_movements AS
SELECT * FROM guarantee_movements m
WHERE reverses IS NULL AND NOT EXISTS (SELECT FROM guarantee_movements WHERE reverses = m.id);
