"""`relevo broker-files`."""


def broker_files() -> None:
    raise NotImplementedError
