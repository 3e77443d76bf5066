"""The table of what plugs into the shared code: the demand services and the transports."""


def for_gateway() -> list[object]:
    return []
