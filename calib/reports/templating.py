"""The HTML templates, which escape all that they are given."""

import base64
from functools import cache

import jinja2

from calib.base.rounding import interval, rounded


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("calib.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"rounded": rounded, "base64": lambda raw: base64.b64encode(raw).decode()}
    environment.globals |= {"interval": interval}
    return environment
