"""The public names of the demand services. Shared code takes a service's name as plain text."""

from enum import StrEnum


class Service(StrEnum):
    CAPACITY = "capacity"
    INTERRUPTIBILITY = "interruptibility"
