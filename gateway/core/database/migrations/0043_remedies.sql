-- Reversing entries, and guarantee calls that follow today's data between closes.

ALTER TABLE guarantee_movements ADD COLUMN reverses bigint UNIQUE REFERENCES guarantee_movements;
-- A deposit that was reversed is recorded again, under the same reference.
DROP INDEX guarantee_movements_prior_id_idx, guarantee_movements_provider_reference_idx;

CREATE VIEW standing_movements AS
SELECT * FROM guarantee_movements m
WHERE reverses IS NULL AND NOT EXISTS (SELECT FROM guarantee_movements WHERE reverses = m.id);

ALTER TABLE invoice_payments
    DROP CONSTRAINT invoice_payments_pkey,
    ADD COLUMN id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY;
ALTER TABLE invoice_payments ADD COLUMN reverses bigint UNIQUE REFERENCES invoice_payments;
CREATE INDEX ON invoice_payments (invoice_id);

CREATE VIEW standing_payments AS
SELECT * FROM invoice_payments p
WHERE reverses IS NULL AND NOT EXISTS (SELECT FROM invoice_payments WHERE reverses = p.id);

ALTER TABLE guarantee_calls
    ADD COLUMN revised boolean NOT NULL DEFAULT false,  -- made after its month's close
    DROP CONSTRAINT guarantee_calls_provider_service_year_month_key;

ALTER TABLE chores ADD COLUMN seen text;  -- a mark of what it last worked on
INSERT INTO chores (name) VALUES ('settlements');
