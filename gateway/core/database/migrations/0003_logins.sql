-- A site's credentials belong to the provider that held it when they were issued, and end when it
-- no longer does.

ALTER TABLE mqtt_logins
    ADD party text,
    ADD provider text COLLATE "C" REFERENCES providers,
    ADD issued_by text;

UPDATE tokens t SET provider = (
    SELECT provider FROM site_holders h
    WHERE h.site = t.site AND h.valid_to > t.created_at ORDER BY valid_from LIMIT 1)
WHERE site IS NOT NULL;

UPDATE mqtt_logins l SET (party, provider, issued_by) = (
    SELECT CASE WHEN site IS NULL THEN 'provider' ELSE 'site' END, provider, created_by
    FROM tokens t WHERE t.login = l.login ORDER BY id DESC LIMIT 1);

DELETE FROM mqtt_logins WHERE provider IS NULL;
UPDATE tokens SET revoked_at = relevo_now()
WHERE site IS NOT NULL AND provider IS NULL AND revoked_at IS NULL;

ALTER TABLE mqtt_logins
    ALTER party SET NOT NULL,
    ALTER provider SET NOT NULL,
    ALTER issued_by SET NOT NULL;
