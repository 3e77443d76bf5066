"""How long a client may keep the server waiting: for headers, for a body, or to read."""

SECONDS = 30.0
LEAST_BYTES_PER_SECOND = 500  # of a body
