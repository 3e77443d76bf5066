"""PostgreSQL itself: connections, locks, failover and the numbered migrations."""
