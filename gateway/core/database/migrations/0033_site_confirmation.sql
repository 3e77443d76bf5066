-- What staff have yet to confirm of a site, and what an order keeps of it.

-- `unconfirmed` is null, or has a key for each of unit, cups, tariff, contracted_kw and
-- generation_kw that a provider gave, with the confirmed value that it replaced.
ALTER TABLE site_versions ADD generation_kw numeric, ADD unconfirmed jsonb;
CREATE INDEX ON site_versions (code) WHERE unconfirmed IS NOT NULL;

ALTER TABLE order_sites ADD cups text COLLATE "C", ADD generation_kw numeric, ADD unconfirmed jsonb;
ALTER TABLE order_sites DISABLE TRIGGER append_only;
UPDATE order_sites os SET cups = (
    SELECT v.cups FROM orders o, sites s JOIN site_versions v USING (code)
    WHERE o.id = os.order_id AND s.id = os.site_id
    ORDER BY v.valid_from > o.start_at, abs(date_part('epoch', v.valid_from - o.start_at)) LIMIT 1);
ALTER TABLE order_sites ENABLE TRIGGER append_only;
CREATE INDEX ON order_sites (site_id) WHERE unconfirmed IS NOT NULL;

-- Staff have confirmed, corrected or rejected what an order froze of a site. The last row stands.
CREATE TABLE order_site_reviews (
    id bigint GENERATED ALWAYS AS IDENTITY,
    order_id bigint NOT NULL,
    site_id integer NOT NULL,
    cups text COLLATE "C",  -- null once rejected
    tariff text NOT NULL,
    contracted_kw numeric[] NOT NULL,
    loss_percent numeric,
    generation_kw numeric,
    unconfirmed jsonb,
    PRIMARY KEY (order_id, site_id, id)
);
CALL make_append_only('order_site_reviews');

CREATE VIEW reviewed_order_sites AS
SELECT os.order_id, os.site_id, os.weight,
       CASE WHEN r.id IS NULL THEN os.loss_percent ELSE r.loss_percent END AS loss_percent,
       coalesce(r.tariff, os.tariff) AS tariff,
       coalesce(r.contracted_kw, os.contracted_kw) AS contracted_kw,
       CASE WHEN r.id IS NULL THEN os.cups ELSE r.cups END AS cups,
       CASE WHEN r.id IS NULL THEN os.generation_kw ELSE r.generation_kw END AS generation_kw,
       CASE WHEN r.id IS NULL THEN os.unconfirmed ELSE r.unconfirmed END AS unconfirmed,
       os.cups AS frozen_cups, os.unconfirmed AS frozen_unconfirmed
FROM order_sites os LEFT JOIN order_site_reviews r
    ON r.order_id = os.order_id AND r.site_id = os.site_id AND NOT EXISTS (
        SELECT FROM order_site_reviews later
        WHERE later.order_id = r.order_id AND later.site_id = r.site_id AND later.id > r.id);

-- Orders' sites that staff have yet to confirm, correct or reject.
CREATE VIEW unconfirmed_order_sites AS
SELECT s.code, os.*, o.unit, o.provider, o.start_at, o.end_at
FROM reviewed_order_sites os JOIN sites s ON s.id = os.site_id JOIN orders o ON o.id = os.order_id
WHERE os.frozen_unconfirmed IS NOT NULL AND os.unconfirmed IS NOT NULL AND o.status <> 'cancelled';

-- The few rows of order_sites whose site changes within an hour of the order, or has changed since
-- its issue. For all the others, the registry says what the order does.
CREATE TABLE kept_sites (
    code text COLLATE "C" NOT NULL,
    order_id bigint NOT NULL,
    site_id integer NOT NULL,
    PRIMARY KEY (code, order_id)
);
INSERT INTO kept_sites
SELECT s.code, o.id, s.id FROM order_sites JOIN orders o ON o.id = order_id
JOIN sites s ON s.id = site_id
WHERE NOT EXISTS (
    SELECT FROM site_versions v WHERE v.code = s.code AND v.unit = o.unit
      AND v.valid_from <= o.start_at - interval '1 hour'
      AND o.first_end_at + interval '1 hour' <= v.valid_to);

-- The time outside the registry in which a site still serves an order: from its issue until an
-- hour after its end. It keeps its last device.
CREATE VIEW site_overtime AS
SELECT k.code, k.unit, k.provider, lower(span) AS valid_from, upper(span) AS valid_to,
       last.modbus, last.contracted_kw, last.generation_kw
FROM (
    SELECT code, o.unit, o.provider, range_agg(tstzrange(
        least(o.issued_at, o.start_at - interval '1 hour'), o.first_end_at + interval '1 hour'))
        AS spans
    FROM kept_sites JOIN orders o ON o.id = order_id GROUP BY code, o.unit, o.provider) k,
    unnest(k.spans - (SELECT coalesce(range_agg(tstzrange(valid_from, valid_to)), '{}')
                      FROM site_versions WHERE code = k.code)) AS span
LEFT JOIN LATERAL (
    SELECT * FROM site_versions WHERE code = k.code AND valid_from < lower(span)
    ORDER BY valid_from DESC LIMIT 1) last ON true;

-- When each site reports, and from which device.
CREATE VIEW serving_sites AS
SELECT code, unit, valid_from, valid_to, modbus, contracted_kw, generation_kw FROM site_versions
UNION ALL
SELECT code, unit, valid_from, valid_to, modbus, contracted_kw, generation_kw FROM site_overtime;

CREATE OR REPLACE VIEW site_holders AS
SELECT s.code AS site, u.provider,
       greatest(s.valid_from, u.valid_from) AS valid_from,
       least(s.valid_to, u.valid_to) AS valid_to, s.unit
FROM site_versions s
JOIN unit_versions u ON u.code = s.unit AND u.valid_from < s.valid_to AND s.valid_from < u.valid_to
UNION ALL
SELECT code, provider, valid_from, valid_to, unit FROM site_overtime;

-- A supply point has joined or left a unit for a time that a programme already covered.
CREATE TABLE membership_changes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    unit text COLLATE "C" NOT NULL,
    last_programme_id bigint NOT NULL,  -- the unit's, when the change was made
    site_id integer NOT NULL,
    cups text COLLATE "C" NOT NULL,  -- its first 20 characters
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    joined boolean NOT NULL,
    tariff text NOT NULL,
    contracted_kw numeric[] NOT NULL
);
CREATE INDEX ON membership_changes (unit, last_programme_id);
CALL make_append_only('membership_changes');

-- Fiscal readings up to a batch were loaded for a CUPS that the site turned out not to have then.
CREATE TABLE disowned_readings (
    site_id integer NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL,
    last_batch bigint NOT NULL
);
CREATE INDEX ON disowned_readings (site_id);
CALL make_append_only('disowned_readings');
