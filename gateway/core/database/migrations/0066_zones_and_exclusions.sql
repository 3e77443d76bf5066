-- An activation may take only one zone's units, and keep named units out.

ALTER TABLE unit_versions ADD zone text;
ALTER TABLE activations ADD exclude text[] NOT NULL DEFAULT '{}';
