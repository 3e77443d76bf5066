-- A large upload is kept in parts, so that it is never held in memory whole. `uploads.content` is
-- its first part, and the rest follow here in order.

ALTER TABLE uploads ADD COLUMN size_bytes bigint;  -- null where `content` is known to be all of it

CREATE TABLE upload_parts (
    upload_id bigint NOT NULL REFERENCES uploads,
    part integer NOT NULL,  -- from 1
    zlib_content bytea NOT NULL,
    PRIMARY KEY (upload_id, part)
);
ALTER TABLE upload_parts ALTER COLUMN zlib_content SET STORAGE EXTERNAL;
CALL make_append_only('upload_parts');
