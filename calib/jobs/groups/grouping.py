"""Matches the groups of the data, the table and the matrices by their labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calib.base import limits, run_files
from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.labels import Labels, label_key, listed
from calib.base.messages import Message
from calib.jobs.groups.files import GroupFiles
from calib.readers.cells import labels_total
from calib.readers.groups import matrix
from calib.readers.groups.matrix import Matrix
from calib.readers.series import Series


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """A job's groups, matched across its data, table and matrices.

    `rows` has each group's name in the table. `of_data` has the group or band that each of the data's parts is of.

    The matrices are in the groups' order.
    """

    files: GroupFiles
    labels: Labels
    rows: Sequence[str]
    of_data: dict[str, str]
    contacts: Array | None
    moves: Array | None
    notes: list[str]

    def parts_of(self, series: Series) -> list[tuple[str, str, Series]]:
        """Each part of a series that is of a group or a band: its label in the data, that group, and its rows."""
        return [(part, self.of_data[part], rows) for part, rows in series.parts.items() if part in self.of_data]

    @property
    def stored_files(self) -> dict[str, bytes]:
        """The table and the matrices as a run keeps them, by file name."""
        texts = {run_files.GROUPS: self.files.table.to_csv()} if self.files.table else {}
        for name, values in ((run_files.CONTACTS, self.contacts), (run_files.MOVES, self.moves)):
            texts |= {} if values is None else {name: matrix.to_csv(values, self.labels.names)}
        return {name: text.encode() for name, text in texts.items()}


def grouping_of(files: GroupFiles, every: Iterable[Series], file: str) -> Grouping:
    """Match the groups of the files and the series. Raises InputError where they disagree."""
    notes: list[str] = []
    split = [series for series in every if series.parts]
    with located(f"{file}: [groups]"):
        labels = _labelled(files.names or _names_in(split, files), files)
        of_data = {part: group for series in split for part, group in _of_data(labels, files, series, notes).items()}
        if split and not (files.are_linked or files.settings.names):
            labels = _kept(labels, labels.joined(of_data.values()))
        most = limits.LINKED_GROUPS if files.are_linked else limits.GROUPS
        if len(labels.names) > most:
            raise InputError(
                Message("groups.too-many.linked", count=len(labels.names), most=most)
                if files.are_linked
                else Message("groups.too-many.apart", count=len(labels.names), most=most)
            )
    rows = list(files.table.rows) if files.table else []
    if files.table:
        rows = [rows[index] for index in _places(labels, rows, files.table.label)]
    return Grouping(
        files=files,
        labels=labels,
        rows=rows,
        of_data=of_data,
        contacts=_ordered(files.contacts, labels, files, notes) if files.contacts else None,
        moves=_ordered(files.moves, labels, files, notes) if files.moves else None,
        notes=list(dict.fromkeys(notes)),
    )


def _names_in(split: Sequence[Series], files: GroupFiles) -> list[str]:
    """The groups of the first series that is split. Those of the others must be among them, or bands of them."""
    return [part for series in split[:1] for part in series.parts if not _is_a_sum(part, files)]


def _is_a_sum(name: str, files: GroupFiles) -> bool:
    """Whether a label of the data stands for a total or a band, rather than for one group."""
    return labels_total(name) or label_key(name) in ("all", *map(label_key, files.settings.bands))


def _labelled(names: Sequence[str], files: GroupFiles) -> Labels:
    """The labels of these groups and of the job's bands, checked to be distinct."""
    if not names:
        raise InputError(Message("groups.none-named"))
    keys = [label_key(name) for name in names]
    if wrong := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1 or not key]:
        raise InputError(Message("groups.name-not-distinct", name=quoted(wrong[0])))
    plain = Labels(tuple(names))
    if clashes := [band for band in files.settings.bands if label_key(band) in keys]:
        raise InputError(Message("groups.band-named-as-group", band=quoted(clashes[0])))
    return Labels(plain.names, tuple((band, plain.joined(members)) for band, members in files.settings.bands.items()))


def _kept(labels: Labels, names: tuple[str, ...]) -> Labels:
    """The labels of these groups alone, with the bands that are still whole."""
    return Labels(names, tuple((band, members) for band, members in labels.bands if set(members) <= set(names)))


def _of_data(labels: Labels, files: GroupFiles, series: Series, notes: list[str]) -> dict[str, str]:
    """The group or band that each of the data's parts is of. Totals are left out, with a note."""
    parts = list(series.parts)
    group_of = {parts[index]: name for name, index in labels.matched(parts).items()}
    for part in (part for part in parts if part not in group_of):
        if labels_total(part) and label_key(part) not in map(label_key, files.settings.bands):
            notes.append(Message("groups.total-left-out", label=quoted(part)))
            continue
        try:
            members = labels.members(part)
        except InputError as error:
            file = (
                Message("groups.the-table")
                if files.table
                else Message("groups.the-matrix")
                if files.names
                else Message("job.the-first-file")
            )
            raise InputError(
                Message(
                    "job.group-only-in-data",
                    group=quoted(part),
                    column=quoted(series.by),
                    lacking="names" if files.settings.names else file,
                    remedy=error.message.arguments["remedy"],
                )
            ) from None
        group_of[part] = members[0] if len(members) == 1 else part
    if parts and not group_of:
        raise InputError(Message("groups.only-a-total", column=quoted(series.by)))
    return {part: group_of[part] for part in parts if part in group_of}


def _places(labels: Labels, others: Sequence[str], file: str) -> list[int]:
    """Each group's index among the labels `others` of a file. Raises InputError if one is lacking."""
    places = labels.matched(others)
    if lacking := [name for name in labels.names if name not in places]:
        raise InputError(
            Message(
                "groups.lacking",
                groups=listed([quoted(name) for name in lacking]),
                guess=did_you_mean(lacking[0], others),
                known=listing(others),
            ),
            file,
        )
    return [places[name] for name in labels.names]


def _ordered(given: Matrix, labels: Labels, files: GroupFiles, notes: list[str]) -> Array:
    """A matrix in the groups' order, (groups, groups)."""
    names, values = given.names, given.values
    if names is None or (given.is_numbered and {*map(label_key, names)} != {*map(label_key, labels.names)}):
        _check_order(given, labels, files)
        notes.append(Message("groups.matrix-in-order", file=given.label, groups=listed(labels.names, 100)))
        return values
    if others := [name for index, name in enumerate(names) if index not in labels.matched(names).values()]:
        if not given.is_listed:
            _places(labels, names, given.label)  # a misspelt group is better named as one that is lacking
        raise InputError(
            Message(
                "groups.only-in-matrix",
                groups=listed([quoted(name) for name in others]),
                guess=did_you_mean(others[0], labels.names),
                known=listing(labels.names),
            ),
            given.label,
        )
    if given.is_listed:
        unlisted = [name for name in labels.names if name not in labels.matched(names)]
        if unlisted:
            notes.append(Message("groups.without-moves", groups=listed(unlisted), file=given.label))
        names, values = (*names, *unlisted), np.pad(values, (0, len(unlisted)))
    places = _places(labels, names, given.label)
    return values[np.ix_(places, places)]


def _check_order(given: Matrix, labels: Labels, files: GroupFiles) -> None:
    """Raise InputError unless a matrix without labels can be taken to be in the groups' order."""
    if len(given.values) != len(labels.names):
        raise InputError(
            Message(
                "groups.matrix-of-other-size",
                rows=len(given.values),
                count=len(labels.names),
                groups=listed(labels.names, 100),
            ),
            given.label,
        )
    if labels.ages != sorted(labels.ages) if labels.ages else not files.names:
        raise InputError(Message("groups.no-sure-order", groups=listed(labels.names, 100)), given.label)
