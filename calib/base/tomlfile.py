"""Reads a TOML file into a pydantic schema, and words every failure for the person who typed the file."""

import math
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from calib.base import limits
from calib.base.decoding import encoding_of
from calib.base.errors import InputError, did_you_mean, listing, message_of, quoted
from calib.base.messages import Message


class Table(BaseModel):
    """A TOML table with fixed keys."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                raise ValueError(
                    Message("base.unknown-key", key=quoted(key), guess=did_you_mean(key, known), known=listing(known))
                )
        return table


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def finite_number(value: Any) -> float:
    if not is_number(value):
        raise ValueError(Message("base.must-be.number"))
    if abs(value) > 1e300 or math.isnan(value):
        raise ValueError(Message("base.must-be.finite"))
    return float(value)


def as_list(value: Any) -> list[Any]:
    """The value as a list. Where a list is expected, one value may stand without its brackets."""
    return value if isinstance(value, list) else [value]


def _expression_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if not is_number(value):
        raise ValueError(Message("base.must-be.expression"))
    return repr(finite_number(value)).removesuffix(".0")


Number = Annotated[float, BeforeValidator(finite_number)]
ExpressionText = Annotated[str, BeforeValidator(_expression_text)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Schema = TypeVar("Schema", bound=Table)


def read_text(path: Path) -> str:
    """The text of a job or model file, with Unix line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.TOML_BYTES + 1)
    except OSError as error:
        raise InputError(Message("base.unreadable", reason=error.strerror), str(path)) from None
    if len(raw) > limits.TOML_BYTES:
        raise InputError(Message("base.toml-too-large", most=limits.TOML_BYTES), str(path))
    encoding = encoding_of(raw)
    try:
        return re.sub(r"\r\n?", "\n", raw.decode(encoding))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            Message("base.toml-not-text", encoding=encoding), Message("base.at-line", file=path, line=line)
        ) from None


def parse_toml(text: str, file: str) -> dict[str, Any]:
    """Parse TOML, or raise InputError with the line and the likely cause."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(Message("base.toml-too-deep"), file) from None
    except ValueError as error:
        position = re.search(r"line (\d+)", str(error))
        if position:
            line = text.split("\n")[int(position[1]) - 1]
            file = Message("base.at-quoted-line", file=file, line=position[1], content=quoted(line.strip()))
            if "\xa0" in line:
                raise InputError(Message("base.no-break-space"), file) from None
            if "\\" in line and re.search("Unescaped|hex value|Unicode scalar", str(error)):
                raise InputError(Message("base.backslash.in-toml", remedy=Message("base.use-slashes")), file) from None
        raise InputError(Message("base.invalid-toml", reason=error), file) from None


def validate(schema: type[Schema], document: dict[str, Any], file: str) -> Schema:
    """The document as an instance of `schema`, or an InputError for its first mistake."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        raise _explain(error.errors()[0], schema, file) from None


def place(file: str, table: str, key: str, value: object) -> str:
    """Where a setting stands, as in: job.toml: [data] time = "date"."""
    shown = str(value)[:40] if is_number(value) else quoted(value)
    return " ".join(filter(None, [f"{file}:", table, f"{quoted(key)[1:-1]} = {shown}"]))


def _explain(error: ErrorDetails, schema: type[Table], file: str) -> InputError:
    """A pydantic error as an InputError that names the table and the key."""
    path = list(error["loc"])
    key = str(path.pop()) if error["type"] == "missing" else ""
    value = error["input"]
    table = ""
    if len(path) > 1 and isinstance(path[1], int):
        table, path = f"[[{path[0]}]] {path[1] + 1},", path[2:]
    elif len(path) > 1 or (path and isinstance(value, dict)):
        table, path = f"[{path[0]}]", path[1:]
    name = ".".join(map(str, path))
    if name and not isinstance(value, dict):
        where = place(file, table, name, value)
    else:
        where = f"{file}: {table} {name}".rstrip(":, ")

    if key:
        field = schema.model_fields.get(key) if not table else None
        if field is None or field.annotation is str:
            return InputError(Message("base.missing-key", key=key), where)
        heading = f"[[{key}]]" if len(get_args(field.annotation)) == 1 else f"[{key}]"
        return InputError(Message("base.missing-table", table=heading), where)
    if error["type"] == "list_type" and not name:
        return InputError(Message("base.must-be.list-of-tables", table=error["loc"][0]), where)
    return InputError(_wrong_value(error), where)


def _wrong_value(error: ErrorDetails) -> str:
    """What is wrong with a value. A failure that the catalogue lacks is in pydantic's words."""
    context, bound = error.get("ctx", {}), error["msg"].rpartition(" ")[2]  # as pydantic spells it, with no exponent
    match error["type"]:
        case "string_type":
            return Message("base.must-be.in-quotes")
        case "int_type":
            return Message("base.must-be.whole")
        case "bool_type":
            return Message("base.must-be.true-or-false")
        case "dict_type" | "model_type":
            return Message("base.must-be.table")
        case "list_type":
            return Message("base.must-be.list")
        case "greater_than":
            return Message("base.must-be.above", bound=bound)
        case "greater_than_equal":
            return Message("base.must-be.at-least", bound=bound)
        case "less_than":
            return Message("base.must-be.below", bound=bound)
        case "less_than_equal":
            return Message("base.must-be.at-most", bound=bound)
        case "too_short" if context["field_type"] == "List" and context["min_length"] == 1:
            return Message("base.empty-list")
        case "literal_error":
            return Message("base.must-be.among", known=re.split(", | or ", context["expected"]))
        case "value_error" if isinstance(message := message_of(context["error"]), Message):
            return message
    return error["msg"].removeprefix("Value error, ").replace("Input should", "This must").rstrip(".") + "."
