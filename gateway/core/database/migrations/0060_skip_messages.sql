-- Why a unit was skipped is a message: a code and its arguments. Earlier text stays as it was.
ALTER TABLE skips ALTER detail TYPE jsonb USING to_jsonb(detail);
