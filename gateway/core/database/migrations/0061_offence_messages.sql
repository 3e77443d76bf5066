-- An offence's detail is a message: a code and its arguments. Earlier text stays as it was.
ALTER TABLE offences ALTER detail TYPE jsonb USING to_jsonb(detail);
