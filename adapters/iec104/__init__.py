"""IEC 60870-5-104, as a controlled station that can only be read."""
