"""The regulation as pure functions and frozen types: no I/O, no clock, no framework."""
