"""What in the model each column is compared with."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from calib.drafting.columns import Column
from calib.drafting.roles import Roles
from calib.models.model import Model
from calib.readers.cells import fold
from calib.readers.meaning import names


@dataclass(frozen=True)
class Target:
    """What in the model a column is compared with.

    `expression` counts people. The column `is_part` if it holds only a share of them.
    """

    expression: str
    of: Literal["cases", "deaths", "recoveries", "ill", "signal"]
    is_part: bool = False
    is_well: bool = False  # a current number, like "ill", but of people who are not


def new_in(flows: Sequence[str]) -> str:
    """The expression for the incidence of these flows."""
    return " + ".join(f"new({name})" for name in flows)


def _others_named(column: str, model: Model) -> list[str]:
    """The states without infection that the column is named after, as "susceptible" or "S" is."""
    others = [state for state in model.states if state not in model.infections]
    abouts = {state: fold(model.labels[state].about) for state in others if state in model.labels}
    return [state for state in others if column == state or abouts.get(state) == fold(column).removesuffix("s")]


def target_of(column: Column, model: Model, roles: Roles, *, is_alone: bool) -> Target:
    """The target of a column, by what it holds and by its name. It `is_alone` if no other counts are fitted."""
    if column.signal:
        return Target(new_in(roles.infections), "signal")
    wards = [
        state for state in model.states if state in model.labels and re.search("hospital", model.labels[state].about)
    ]
    if column.meaning.holds == "current":
        if names.names_hospital(column.name):
            return Target(" + ".join(wards or roles.ill), "ill", is_part=not wards)
        others = _others_named(column.name, model)
        return Target(" + ".join(others or roles.ill), "ill", is_well=bool(others))
    sick = {*roles.ill, *wards}
    exits = [
        name
        for name, flow in model.flows.items()
        if flow.source in sick and flow.target not in (*sick, *model.infections)
    ]
    recoveries = [name for name in exits if name not in model.death_flows and model.flows[name].target]
    if names.names_deaths(column.name) and (model.death_flows or not is_alone):
        return Target(new_in(model.death_flows or exits or roles.cases), "deaths", is_part=not model.death_flows)
    if names.names_recoveries(column.name) and recoveries:
        return Target(new_in(recoveries), "recoveries")
    return Target(new_in(roles.cases), "cases")
