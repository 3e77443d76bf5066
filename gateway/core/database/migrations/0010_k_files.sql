-- Both are null where K was not loaded from a file.
ALTER TABLE k_factors
    ADD COLUMN issued_at timestamptz,  -- by REE
    ADD COLUMN upload_id bigint REFERENCES uploads;
