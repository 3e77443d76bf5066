"""The one place where a file's bytes become text: UTF-8, UTF-16 or Windows-1252."""

# The library's names, with the codec to read each by. Latin-1 stands for Windows-1252 since it
# fits any bytes, even the five that Windows-1252 leaves unassigned.
_CODECS = {"utf_8": "utf-8-sig", "utf_16": "utf-16", "latin_1": "windows-1252"}


def encoding_of(data: bytes) -> str:
    """Return the codec of a file's bytes. UTF-16 needs its byte order mark."""
    from charset_normalizer import from_bytes  # noqa: PLC0415 - workers read no files

    # No chunk is weighed for how much it looks like prose, a test that good tables fail.
    matches = from_bytes(
        data, steps=1, chunk_size=0, cp_isolation=[*_CODECS], preemptive_behaviour=False
    )
    return _CODECS[matches[0].encoding]


def decode(data: bytes) -> str:
    """Return a file's text, with no byte order mark."""
    return data.decode(encoding_of(data), "replace")
