"""Render the templates, escaping everything, and join the styles. It needs no server."""

import json
from datetime import timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from dashboards.console.wording import UNKNOWN, Wording, madrid_time
from gateway.core.messages import Language
from gateway.monitoring.notifications.rules.receivers import addresses_of

HERE = Path(__file__).parent
_FILTERS = (
    *("word", "number", "mw", "kw", "kwh", "percent", "eur"),
    *("time", "day", "month", "moment", "duration", "message"),
)


def render(template: str, language: Language, /, **values: Any) -> str:
    return _environment(language).get_template(template).render(values)


@cache
def stylesheet() -> str:
    return "\n".join(path.read_text("utf-8") for path in sorted(HERE.glob("styles/*.css")))


def inline_styles(*names: str) -> str:
    """Return the named stylesheets as one text, for a page that is saved as a file."""
    return "".join((HERE / f"styles/{name}.css").read_text("utf-8") for name in names)


@cache
def _environment(language: Language) -> Environment:
    environment = Environment(
        loader=FileSystemLoader(HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        finalize=lambda value: UNKNOWN if value is None else value,
    )
    wording = Wording(language)
    environment.filters.update({name: getattr(wording, name) for name in _FILTERS})
    environment.filters["usable_addresses"] = addresses_of
    environment.filters["json"] = partial(json.dumps, ensure_ascii=False, default=str)
    environment.globals.update(
        language=language, t=wording.t, words=wording.words, hours=wording.hours, span=wording.span
    )
    environment.globals.update(madrid_time=madrid_time, one_day=timedelta(days=1))
    return environment
