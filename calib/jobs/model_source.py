"""Finds and reads the model that a job or a command names."""

import os
from dataclasses import dataclass
from pathlib import Path

from calib import bundled
from calib.models.file import parse_model
from calib.models.model import Model
from calib.tomlfile import read_text


@dataclass(frozen=True)
class ModelSource:
    model: Model
    text: str


def read_model(reference: str | os.PathLike[str], base: Path = Path()) -> ModelSource:
    path = bundled.locate("model", reference, base)
    text = read_text(path)
    return ModelSource(parse_model(text, path.stem, bundled.shown(path)), text)
