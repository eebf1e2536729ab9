"""The model file: its schema, and how it becomes a `Model`."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field

from calib.base import limits
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.messages import Message
from calib.base.tomlfile import ExpressionText, Names, Table, parse_toml, place, validate
from calib.base.units import Unit
from calib.models.expressions.parser import DayNumber, Formula, check_name, constant_value, formula
from calib.models.model import Flow, Label, Model, Reproduction
from calib.models.stages import Stages, staged
from calib.models.variants import VariantRequest, with_variants

_FLOW = re.compile(r"([^:]*?)(?:->|→)([^:]*):(.*)", re.DOTALL)


class _Entry(Table):
    """A parameter, state or definition: its expression, and how it is labelled."""

    value: ExpressionText
    unit: str = ""
    about: str = ""


def _infections_as_table(value: Any) -> Any:
    """A list of flows becomes a table without rates, so that one schema serves both forms."""
    names = [value] if isinstance(value, str) else value
    return dict.fromkeys(map(str, names)) if isinstance(names, list) else value


_Labelled = Annotated[_Entry, BeforeValidator(lambda v: v if isinstance(v, dict) else {"value": v})]


class _ReproductionTable(Table):
    infected: Names = Field(min_length=1)
    infections: Annotated[dict[str, ExpressionText | None], BeforeValidator(_infections_as_table)] = Field(min_length=1)
    disease_free: dict[str, ExpressionText]


class _VariantsTable(Table):
    names: Names
    logistic: bool = False


StageCounts: TypeAlias = dict[str, Annotated[int, Field(ge=1, le=limits.STATES)]]


class ModelFile(Table):
    """The schema of a model file."""

    description: str = ""
    stepping: Literal["continuous", "daily"] = "continuous"
    time_unit: Unit | None = None
    parameters: dict[str, _Labelled] = Field(default_factory=dict)
    states: dict[str, _Labelled]
    define: dict[str, _Labelled] = Field(default_factory=dict)
    flows: dict[str, str] = Field(default_factory=dict)
    equations: dict[str, ExpressionText] = Field(default_factory=dict)
    stages: StageCounts = Field(default_factory=dict)
    variants: _VariantsTable | None = None
    reproduction: _ReproductionTable | None = None


def parse_model(text: str, name: str, file: str) -> Model:
    """Read the text of a model file. `file` is what error messages call it."""
    plain, stages, variants = parse_unstaged(text, name, file)
    return with_variants(staged(plain, stages), variants)


def stages_of(counts: Mapping[str, int], file: str) -> dict[str, Stages]:
    """The [stages] table, with each count's place in `file` for error messages."""
    return {state: Stages(count, place(file, "[stages]", state, count)) for state, count in counts.items()}


def parse_unstaged(text: str, name: str, file: str) -> tuple[Model, dict[str, Stages], VariantRequest | None]:
    """Read a model file into its model, and its [stages] and [variants], which are not yet applied."""
    source = validate(ModelFile, parse_toml(text, file), file)
    if not 1 <= len(source.states) <= limits.STATES:
        raise InputError(
            Message("model.state-count", most=limits.STATES, count=len(source.states)), f"{file}: [states]"
        )
    if not source.flows and not source.equations:
        raise InputError(Message("model.nothing-changes"), file)

    if source.stepping == "daily" and source.time_unit not in (None, "day"):
        raise InputError(Message("model.daily-with-time-unit"), place(file, "", "time_unit", source.time_unit))
    tables = {"[parameters]": source.parameters, "[states]": source.states, "[define]": source.define}
    formulas = _named_formulas(tables, file)
    constants = {key: constant_value(formulas[key].expr) for key in source.parameters}
    parameters = {key: value for key, value in constants.items() if value is not None}
    states = {key: formulas[key] for key in source.states}
    flows = {key: parse_flow(key, flow, states, file) for key, flow in source.flows.items()}
    model = Model(
        name=name,
        description=source.description.strip(),
        stepping=source.stepping,
        time_unit=source.time_unit,
        parameters=parameters,
        states=states,
        # A default that refers to other parameters follows them, which makes it a definition.
        definitions={key: formula for key, formula in formulas.items() if key not in parameters and key not in states},
        flows=flows,
        equations=_by_state(source.equations, states, file, "[equations]"),
        reproduction=_reproduction(source.reproduction, states, flows, file) if source.reproduction else None,
        labels={key: Label(entry.unit, entry.about) for table in tables.values() for key, entry in table.items()},
    )
    table = source.variants
    variants = VariantRequest(table.names, is_logistic=table.logistic, place=f"{file}: [variants]") if table else None
    return model, stages_of(source.stages, file), variants


def _named_formulas(tables: dict[str, dict[str, _Entry]], file: str) -> dict[str, Formula]:
    """The formulas of all `tables` by name. A name may stand in only one."""
    formulas: dict[str, Formula] = {}
    for title, table in tables.items():
        for name, entry in table.items():
            where = place(file, title, name, entry.value)
            with located(where):
                check_name(name)
                if name in formulas:
                    raise InputError(Message("model.name-used", place=formulas[name].place))
            formulas[name] = formula(entry.value, where)
    return formulas


def _check_state(name: str, states: Mapping[str, Formula], where: str) -> None:
    if name not in states:
        raise InputError(
            Message("model.unknown-state", state=quoted(name), guess=did_you_mean(name, states), known=listing(states)),
            where,
        )


def _by_state(texts: dict[str, str], states: dict[str, Formula], file: str, table: str) -> dict[str, Formula]:
    """Parse a table whose keys must be states."""
    formulas = {name: formula(text, place(file, table, name, text)) for name, text in texts.items()}
    for name, parsed in formulas.items():
        _check_state(name, states, parsed.place)
    return formulas


def parse_flow(name: str, text: str, states: Mapping[str, Formula], file: str, clock: DayNumber | None = None) -> Flow:
    """Parse "source -> target: rate". Either end may be empty; `clock` gives day() its meaning."""
    where = place(file, "[flows]", name, text)
    with located(where):
        check_name(name)
    parts = _FLOW.fullmatch(text) if ":" in text[:1000] else None
    if parts is None:
        raise InputError(Message("model.flow-form"), where)
    source, target = parts[1].strip(), parts[2].strip()
    if source and source == target:
        raise InputError(Message("model.flow-to-itself"), where)
    for end in filter(None, (source, target)):
        _check_state(end, states, where)
    return Flow(source, target, formula(parts[3], where, clock))


def _reproduction(
    table: _ReproductionTable, states: dict[str, Formula], flows: dict[str, Flow], file: str
) -> Reproduction:
    """Check the [reproduction] table against the states and flows, and parse it."""
    for name in table.infected:
        _check_state(name, states, f"{file}: [reproduction] infected")
    where = f"{file}: [reproduction] infections"
    infections = []
    for name, text in table.infections.items():
        if text is not None:
            infections.append((name, formula(text, place(file, "[reproduction] infections,", name, text))))
        elif name in flows:
            infections.append((flows[name].target, flows[name].rate))
        else:
            raise InputError(
                Message(
                    "model.unknown-infection-flow",
                    flow=quoted(name),
                    guess=did_you_mean(name, flows),
                    known=listing(flows),
                ),
                where,
            )
        if infections[-1][0] not in table.infected:
            raise InputError(
                Message("model.enters-uninfected", infections=quoted(name), state=quoted(infections[-1][0])), where
            )
    disease_free = _by_state(table.disease_free, states, file, "[reproduction] disease_free,")
    for name in table.infected:
        if name in disease_free and constant_value(disease_free[name].expr) != 0:
            raise InputError(Message("model.infected-without-disease"), disease_free[name].place)
    return Reproduction(tuple(dict.fromkeys(table.infected)), tuple(infections), disease_free)
