-- Between activations this index is empty, so the planner took it as free and scanned it once for
-- each book. Now only a query that bounds `expires_at` can use it.
DROP INDEX deliveries_expires_at_idx;
CREATE INDEX ON deliveries (expires_at) WHERE last_revision IS NULL AND expires_at < 'infinity';
