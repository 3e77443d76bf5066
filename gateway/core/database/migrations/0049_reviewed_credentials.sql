-- A restore revives what was revoked after its backup, so it asks for an admin's review.
ALTER TABLE restores ADD COLUMN credentials_reviewed boolean NOT NULL DEFAULT false;
