-- Contracts of the interruptibility service, and the terms of its orders.

CREATE TABLE contracts (
    code text COLLATE "C" PRIMARY KEY,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL CHECK (end_at > start_at),
    preset text NOT NULL,
    blocks jsonb NOT NULL,
    pmax_kw numeric NOT NULL,
    associated_generation boolean NOT NULL,
    zone text,
    distributor text
);
CREATE INDEX ON contracts (unit, start_at);

-- Each is null in the capacity service.
ALTER TABLE activations ADD COLUMN interruption jsonb;
ALTER TABLE orders ADD COLUMN execution jsonb;
CREATE INDEX ON orders ((execution ->> 'contract')) WHERE execution IS NOT NULL;
