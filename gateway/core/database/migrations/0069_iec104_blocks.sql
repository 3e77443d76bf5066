-- Each unit's block of IEC 104 addresses. Block 0 holds the totals.
CREATE TABLE iec104_blocks (
    unit text COLLATE "C" PRIMARY KEY REFERENCES units,
    block integer NOT NULL UNIQUE CHECK (block BETWEEN 1 AND 524287)
);
CALL make_append_only('iec104_blocks');

-- A block comes from the unit's code, or is the next free one. A counter would go back with a
-- restore, and give a lost unit's addresses to whichever unit was registered next.
CREATE FUNCTION give_iec104_block(code text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    hash integer := ('x' || left(encode(sha256(convert_to(code, 'UTF8')), 'hex'), 7))::bit(28)::integer;
BEGIN
    FOR step IN 0..524286 LOOP
        INSERT INTO iec104_blocks VALUES (code, 1 + (hash + step) % 524287)
        ON CONFLICT (block) DO NOTHING;
        EXIT WHEN FOUND;
    END LOOP;
END $$;

CREATE FUNCTION on_new_unit() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM give_iec104_block(NEW.code);
    RETURN NULL;
END $$;
CREATE TRIGGER iec104_block AFTER INSERT ON units FOR EACH ROW EXECUTE FUNCTION on_new_unit();

SELECT give_iec104_block(code) FROM (SELECT code FROM units ORDER BY code) AS in_order;
