"""The names and the version of the files in a run folder, and strict JSON."""

import json
import math
from typing import Any

import numpy as np

FORMAT = 1

JOB = "job.toml"
MODEL = "model.toml"
DATA = "data.csv"
MANIFEST = "manifest.json"
SUMMARY = "summary.json"
TABLE = "summary.csv"
DRAWS = "draws.csv"
REPORT = "report.html"
FIGURES = "figures"


def plain(value: Any) -> Any:
    """The value in JSON's own types. What is not finite becomes None."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"
