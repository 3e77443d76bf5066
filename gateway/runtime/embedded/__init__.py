"""The private PostgreSQL and Mosquitto that run under a data directory."""
