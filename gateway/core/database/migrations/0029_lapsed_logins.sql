-- Set when the registry is about to change under a login that has lapsed and is not removed yet,
-- so that the change cannot bring it back.
ALTER TABLE mqtt_logins ADD lapsed boolean NOT NULL DEFAULT false;
