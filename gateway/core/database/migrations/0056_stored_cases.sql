-- Each new revision keeps the case that it was judged on: compressed MessagePack, either whole or
-- as a patch on the revision before it. `whole_case_revision` then names the last whole one.
ALTER TABLE verifications
    ADD COLUMN stored_case bytea,
    ADD COLUMN whole_case_revision integer CHECK (whole_case_revision < revision),
    ALTER COLUMN stored_case SET STORAGE EXTERNAL;
