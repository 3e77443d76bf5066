-- A revision that changes few sites stores only those. Its `site_figures` is then a patch on the
-- revision before it, and this names the last revision that holds them whole.
ALTER TABLE verifications ADD COLUMN whole_revision integer CHECK (whole_revision < revision);
