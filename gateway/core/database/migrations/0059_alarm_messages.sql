-- An alarm's detail is a message: a code and its arguments. Text stored earlier stays as it is.
ALTER TABLE alarms ALTER detail TYPE jsonb USING to_jsonb(detail);
