"""Loaded by Schemathesis. It aims half of the requests at things that exist."""

import itertools
import json
import os

import schemathesis

_KNOWN = json.loads(os.environ["KNOWN_CODES"])
_turns = itertools.count()


@schemathesis.hook
def before_call(context, case, **_):
    _confine_devices(case.body)
    if next(_turns) % 2:
        return
    subject = case.operation.path.split("/")[3:4]
    for name in case.path_parameters or {}:
        if name == "code" and subject[0] in _KNOWN:
            case.path_parameters[name] = _KNOWN[subject[0]]
        elif name.endswith("_id"):
            case.path_parameters[name] = 1


def _confine_devices(body):
    """A made-up Modbus host would be looked up, and polled. Keep them all on this machine."""
    if isinstance(body, dict):
        if isinstance(body.get("modbus"), dict):
            body["modbus"] |= {"host": "127.0.0.1", "port": 1, "serial_port": None}
        body = list(body.values())
    for inner in body if isinstance(body, list) else ():
        _confine_devices(inner)
