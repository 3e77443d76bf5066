-- Late readings no longer mend the communications of the hours before this.

ALTER TABLE retention ADD COLUMN gaps_sealed_to timestamptz;
