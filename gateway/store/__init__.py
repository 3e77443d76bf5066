"""SQL over asyncpg, one module per subject. Callers own the transaction."""
