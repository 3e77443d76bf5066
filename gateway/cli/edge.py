"""`relevo edge`."""


def edge() -> None:
    raise NotImplementedError
