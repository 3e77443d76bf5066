-- What RD 1619/2012 asks of an invoice. Those issued before this have nulls, and keep them.

ALTER TABLE invoices
    ADD COLUMN series text COLLATE "C" GENERATED ALWAYS AS (substring(number FROM '^(.*)-')) STORED,
    ADD COLUMN serial bigint GENERATED ALWAYS AS (substring(number FROM '\d+$')::bigint) STORED,
    ADD COLUMN kind text,  -- where null, it follows from the sign of the total
    ADD COLUMN corrects text COLLATE "C" REFERENCES invoices (number),
    ADD COLUMN operator_name text,
    ADD COLUMN operator_tax_id text,
    ADD COLUMN operator_address text,
    ADD COLUMN vat_percent numeric,
    ADD COLUMN vat_eur numeric;

-- The last numbers issued, as an analyst states them after a restore. A series' latest row holds.
CREATE TABLE stated_invoice_numbers (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    series text COLLATE "C" NOT NULL,
    serial bigint NOT NULL
);
CALL make_append_only('stated_invoice_numbers');

ALTER TABLE restores ADD COLUMN invoice_numbers_stated boolean NOT NULL DEFAULT false;

-- It never holds a row. Unlike an advisory lock, a table's lock takes no snapshot, so a close can
-- wait its turn first, and then read all of one instant.
CREATE TABLE settlement_lock (unused boolean);
