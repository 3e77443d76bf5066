"""SQL. Callers own the transaction."""
