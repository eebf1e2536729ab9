"""Finds the models, datasets and jobs that ship with calib. Imports nothing heavy."""

import os
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Literal, TypeAlias

from calib.base.diseases import GENERAL_FIGURES, Duration, Range, diseases, find_disease, known_diseases
from calib.base.errors import InputError, backslash_advice, did_you_mean, listing, quoted
from calib.base.messages import Message

Kind: TypeAlias = Literal["model", "dataset", "job"]

_PACKAGE = Path(__file__).parent.parent
# A wheel carries datasets/ and fits/ inside the package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "fits").is_dir() else _PACKAGE.parent
_FOLDERS: dict[Kind, tuple[Path, str]] = {
    "model": (_PACKAGE / "models" / "builtin", "*.toml"),
    "dataset": (_ROOT / "datasets", "*.csv"),
    "job": (_ROOT / "fits", "*.toml"),
}
_ALIASES: dict[Kind, dict[str, str]] = {"model": {"sirvid": "svird"}}


def files(kind: Kind) -> dict[str, Path]:
    """The bundled files of a kind, by name."""
    folder, pattern = _FOLDERS[kind]
    paths = {path.stem: path for path in folder.glob(pattern)}
    return dict(sorted((paths | {alias: paths[name] for alias, name in _ALIASES.get(kind, {}).items()}).items()))


def locate(kind: Kind, reference: str | os.PathLike[str], base: Path = Path()) -> Path:
    """The file for a bundled name, or for a path relative to `base`. A bundled name wins."""
    bundled = files(kind)
    if isinstance(reference, str) and reference in bundled:
        return bundled[reference]
    path = base / os.path.expanduser(reference)  # noqa: PTH111 (pathlib's raises on an unknown user)
    if os.path.isfile(path):  # noqa: PTH113 (pathlib's raises on a name that is too long)
        return path
    raise InputError(_not_found(kind, str(reference), path, bundled))


def _not_found(kind: Kind, reference: str, path: Path, names: Collection[str]) -> Message:
    name, file, advice = quoted(reference), quoted(path), backslash_advice(reference)
    guess, known = did_you_mean(reference, names), listing(names)
    if kind == "model":
        return Message("base.not-bundled.model", name=name, file=file, advice=advice, guess=guess, known=known)
    if kind == "dataset":
        return Message("base.not-bundled.dataset", name=name, file=file, advice=advice, guess=guess, known=known)
    return Message("base.not-bundled.job", name=name, file=file, advice=advice, guess=guess, known=known)


def catalogue() -> list[tuple[str, str, str]]:
    """The kind, name and description of everything bundled."""
    entries = [(kind, name, _describe(path)) for kind in _FOLDERS for name, path in files(kind).items()]
    return [*entries, *(("disease", name, str(disease)) for name, disease in diseases().items())]


def disease_entry(name: str) -> tuple[str, dict[str, Duration | Range]]:
    """A disease's heading and its figures. "general" gives those that hold when no disease is named."""
    if name.strip().casefold() == "general":
        return Message("base.general-figures"), GENERAL_FIGURES
    if (disease := find_disease(name)) is None:
        raise InputError(Message("base.no-such-disease", name=quoted(name), known=known_diseases(name)))
    since = Message("base.immune-since", date=disease.immune_since) if disease.immune_since else ""
    heading = Message(
        "base.disease-heading",
        name=disease.name,
        about=disease.about,
        model=disease.model,
        names=disease.names,
        since=since,
    )
    return heading, disease.figures()


def _describe(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".toml":
        return str(tomllib.loads(text)["description"]).splitlines()[0]
    header, *rows = (line.split(",") for line in text.splitlines())
    return Message("base.dataset", first=rows[0][0], last=rows[-1][0], columns=header[1:])


def shown(path: Path) -> str:
    """What messages call a file: a bundled one by its name alone."""
    return path.name if any(path.parent == folder for folder, _ in _FOLDERS.values()) else str(path)
