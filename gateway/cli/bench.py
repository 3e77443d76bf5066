"""`relevo bench`."""


def bench() -> None:
    raise NotImplementedError
