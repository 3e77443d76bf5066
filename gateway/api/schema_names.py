"""Fixed OpenAPI names for the models that share a class name.

Pydantic tells such models apart by their module's path, which is internal and may change.
"""

import json
from typing import Any

_PUBLISHED_NAMES = {
    "metering__meter_files__progress__Stage": "services__imports__Stage",
    "settlement__rules__statements__Stage": "rules__statements__Stage",
    "schemas__settlement__statements__VersionOut": "schemas__settlement__VersionOut",
    "schemas__capacity__participation__ConfirmationIn": "schemas__standing__ConfirmationIn",
}


def with_published_names(document: dict[str, Any]) -> dict[str, Any]:
    text = json.dumps(document)
    for internal, published in _PUBLISHED_NAMES.items():
        text = text.replace(internal, published)
    return dict(json.loads(text))
