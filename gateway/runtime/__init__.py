"""Settings, wiring, supervised workers and the embedded servers."""
