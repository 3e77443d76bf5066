"""`relevo simulate`."""


def simulate() -> None:
    raise NotImplementedError
