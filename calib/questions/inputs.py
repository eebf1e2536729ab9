"""The names that a question may change: parameters, definitions, and the data's columns that are known inputs."""

from collections.abc import Mapping
from dataclasses import replace

from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.labels import ALL, element_name, split_name
from calib.base.messages import Message
from calib.models.expressions.graph import symbol
from calib.models.expressions.parser import Formula
from calib.models.groups.grouped_model import GroupedModel
from calib.models.model import Model


def input_names(model: Model) -> list[str]:
    """The columns that the model's job gave it as inputs. One that was changed has its values under a prime."""
    return [table.name.rstrip("′") for table in model.pattern.inputs]


def changeable_inputs(model: Model) -> list[str]:
    """Every name by which a scenario can change an input: for all groups, and for each."""
    names = input_names(model)
    return [*names, *(element_name(name, group) for name in names for group in model.group_names)]


def is_input(model: Model, name: str) -> bool:
    """Whether the name, with or without a group, is that of an input."""
    return split_name(name)[0] in input_names(model)


def spread(model: Model, name: str, given: Formula) -> dict[str, Formula]:
    """As `Model.spread`, for an input too. Raises InputError if the model has no such name to change."""
    base, band = split_name(name)
    pattern = model.pattern
    if not is_input(model, name):
        if pattern.inputs and base not in pattern.parameters and base not in pattern.definitions:
            raise _unknown(pattern, base)
        return model.spread(name, given)
    if not isinstance(model, GroupedModel):
        if band:
            raise InputError(Message("model.group-not-allowed", name=quoted(name)))
        return {name: given}
    groups = model.groups
    return {
        element_name(base, group): groups.resolved(groups.within(given, group), {symbol(element_name(base, group))})
        for group in groups.labels.members(band or ALL)
    }


def _unknown(model: Model, name: str) -> InputError:
    inputs, parameters = input_names(model), [*model.parameters, *model.definitions]
    return InputError(
        Message(
            "question.no-such-input",
            name=quoted(name),
            guess=did_you_mean(name, [*inputs, *parameters]),
            inputs=listing(inputs),
            parameters=listing(parameters),
        )
    )


def with_inputs_renamed(model: Model, names: Mapping[str, str]) -> Model:
    """The model with each input among `names` under its new name, and the old one defined as that."""
    moved = {table.name: names[table.name] for table in model.inputs if table.name in names}
    if not moved:
        return model
    return replace(
        model,
        inputs=tuple(replace(table, name=moved.get(table.name, table.name)) for table in model.inputs),
        definitions={**model.definitions, **{old: Formula(symbol(new), "") for old, new in moved.items()}},
    )
