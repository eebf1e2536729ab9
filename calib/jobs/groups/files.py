"""The files that [groups] names, and the labels that are known before the data are read."""

from dataclasses import dataclass, replace

from calib.base.errors import InputError, located
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.jobs.document import JobDocument
from calib.jobs.schema import FileTable, GroupsTable, MatrixTable
from calib.readers.groups.matrix import Matrix, read_matrix
from calib.readers.groups.table import GroupTable, read_table
from calib.readers.source import Source, source_of


@dataclass(frozen=True)
class GroupFiles:
    """A job's [groups] with its files read. `names` is empty if only the data say which groups there are."""

    settings: GroupsTable
    table: GroupTable | None
    contacts: Matrix | None
    moves: Matrix | None
    names: tuple[str, ...]

    @property
    def are_linked(self) -> bool:
        """Whether the groups meet, by contacts or by moves."""
        return bool(self.contacts or self.moves)


def read_group_files(document: JobDocument) -> GroupFiles | None:
    """Read the table and the matrices that [groups] names. None for a job without groups."""
    if (settings := document.settings.groups) is None:
        return None

    def source(key: str, given: FileTable) -> Source:
        with located(place(document.file, "[groups]", key, given.file)):
            return source_of(given.file, document.folder)

    def matrix(key: str, given: MatrixTable | None) -> Matrix | None:
        if given is None:
            return None
        loaded = read_matrix(source(key, given), given.sheet, given.where, is_sparse=key == "moves")
        return replace(loaded, values=loaded.values.T) if given.transposed else loaded

    for key, needed in (("reciprocal", "contacts"), ("scale", "contacts"), ("movers", "moves")):
        if key in settings.model_fields_set and needed not in settings.files:
            raise InputError(Message("job.key-needs-another", key=key, needed=needed), f"{document.file}: [groups]")
    table_file = settings.table
    table = read_table(source("table", table_file), settings.by, table_file.sheet) if table_file else None
    contacts, moves = matrix("contacts", settings.contacts), matrix("moves", settings.moves)
    of_columns = [] if settings.by else [group for observe in document.settings.observe for group in observe.columns]
    candidates = [
        settings.names,
        list(table.rows if table else ()),
        *(given.names for given in (contacts, moves) if given and not given.is_numbered),
    ]
    return GroupFiles(
        settings, table, contacts, moves, tuple(next(filter(None, candidates), dict.fromkeys(of_columns)))
    )
