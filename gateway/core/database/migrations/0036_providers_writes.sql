-- What a provider declares holds only while it holds the unit.

ALTER TABLE unavailabilities
    ADD provider text COLLATE "C" REFERENCES providers,  -- null if staff or a test recorded it
    ADD revision integer NOT NULL DEFAULT 0;  -- how many decisions it has had

UPDATE unavailabilities SET revision = 1 WHERE accepted IS NOT NULL;
UPDATE unavailabilities u SET provider = (
    SELECT provider FROM unit_versions
    WHERE code = u.unit AND u.declared_at < valid_to ORDER BY valid_from LIMIT 1)
WHERE id IN (SELECT (details ->> 'id')::bigint FROM audit_log
             WHERE action = 'unavailability.declare' AND role = 'provider');

-- Worked out on reading, so that it follows a change of holder that is itself corrected.
CREATE FUNCTION lapses_at(u unavailabilities) RETURNS timestamptz LANGUAGE sql STABLE AS $$
    SELECT min(greatest(v.valid_from, u.start_at)) FROM unit_versions v
    WHERE v.code = u.unit AND v.provider <> u.provider
      AND v.valid_from < u.end_at AND u.start_at < v.valid_to
$$;

-- Each one for as long as it stands, or stood.
CREATE VIEW outages AS
SELECT id, unit, start_at, until AS end_at, unavailable_kw, order_id, claim, accepted
FROM unavailabilities u, least(end_at, withdrawn_at, lapses_at(u)) AS until
WHERE start_at < until;

-- Orders that have failed since staff last changed their metering. Until its verdict is final, each
-- stays in the exposure, whatever its provider has reported since. An interruption keeps its Pa.
CREATE TABLE unrefuted_failures (order_id bigint PRIMARY KEY REFERENCES orders);

INSERT INTO unrefuted_failures
SELECT order_id FROM (
    SELECT DISTINCT ON (order_id) order_id, verdict FROM verifications
    ORDER BY order_id, revision DESC) latest
WHERE verdict = 'failed';
