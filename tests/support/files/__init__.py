"""Files for the tests to read."""
