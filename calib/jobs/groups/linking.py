"""Checks the contacts and the moves of [groups] against the model, and says what looks wrong with them."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.jobs.groups.grouping import Grouping
from calib.jobs.groups.parameters import SplitParameters
from calib.models.groups.grouped_model import POPULATION, Groups
from calib.models.groups.mixing import Layer
from calib.models.model import Model

# The share of all contacts that one side reports and the other does not.
_UNEVEN = 0.02
_CLEARLY_BETTER = 0.8


def linked(grouping: Grouping, pattern: Model, split: SplitParameters) -> tuple[Groups, list[str], list[Message]]:
    """The groups with their contacts and moves, and notes and warnings on those."""
    settings, contacts, moves = grouping.files.settings, grouping.contacts, grouping.moves
    layers: tuple[Layer, ...] = ()
    notes: list[str] = []
    warnings: list[Message] = []
    if contacts is not None:
        sizes = _sizes(grouping.labels.names, pattern, split)
        _check_infections(pattern)
        uneven, turned = non_reciprocity(contacts, sizes), non_reciprocity(contacts.T, sizes)
        if uneven > _UNEVEN and turned < _CLEARLY_BETTER * uneven:
            warnings.append(Message("finding.contacts-transposed", "caution", uneven=uneven, turned=turned))
        if settings.reciprocal:
            contacts = (contacts + contacts.T * sizes / sizes[:, None]) / 2
            notes.append(Message("groups.made-reciprocal", share=uneven))
        elif settings.reciprocal is None and uneven > _UNEVEN:
            notes.append(Message("groups.not-reciprocal", share=uneven))
        if not contacts.any():
            raise InputError(Message("groups.no-contacts"))
        layers = (Layer(contacts),)
    movers: tuple[str, ...] = ()
    if moves is not None:
        movers = _movers(settings.movers, pattern)
        notes.append(Message("groups.movers", states=movers))
        if moves.diagonal().any():
            notes.append(Message("groups.diagonal-of-moves"))
        moves = moves - np.diag(moves.diagonal())
    return Groups(labels=grouping.labels, pattern=pattern, contacts=layers, moves=moves, movers=movers), notes, warnings


def non_reciprocity(contacts: Array, sizes: Array) -> float:
    """How far a contact matrix is from reciprocal: the share of all contacts that only one side reports."""
    totals = contacts * sizes[:, None]
    return float(np.abs(totals - totals.T).sum() / 2 / totals.sum()) if totals.any() else 0.0


def _sizes(groups: Sequence[str], pattern: Model, split: SplitParameters) -> Array:
    """Each group's population, (groups,). Raises InputError unless all are fixed and positive."""
    is_free = any(split_name(freed.parameter.name)[0] == POPULATION for freed in split.free)
    walks = any(POPULATION in (walk.name, *walk.scaled) for walk in pattern.walks)
    if POPULATION not in pattern.parameters or is_free or walks or split.group_definitions[POPULATION]:
        raise InputError(Message("groups.population-not-fixed", name=POPULATION))
    given: Mapping[str, float] = split.group_values[POPULATION]
    if not given and POPULATION not in split.values:
        raise InputError(Message("groups.no-population", name=POPULATION))
    sizes = np.array([given.get(group, pattern.parameters[POPULATION]) for group in groups])
    if (sizes <= 0).any():
        raise InputError(Message("groups.no-people", group=quoted(groups[int(sizes.argmin())]), people=sizes.min()))
    return sizes


def _check_infections(pattern: Model) -> None:
    """Raise InputError unless the model says which of its flows are infections."""
    rates = [flow.rate for flow in pattern.flows.values()]
    if not pattern.reproduction or any(rate not in rates for _, rate in pattern.reproduction.infections):
        raise InputError(Message("groups.infections-unknown", model=quoted(pattern.name)))


def _movers(given: Sequence[str], pattern: Model) -> tuple[str, ...]:
    """The states that move between groups.

    By default they are the living: the people, but for those in a state that only deaths enter.
    """
    unstaged = {state: pattern.stage_of.get(state, state) for state in pattern.states}
    if unknown := [name for name in given if name not in (*unstaged, *unstaged.values())]:
        name, states = unknown[0], dict.fromkeys(unstaged.values())
        raise InputError(
            Message("groups.unknown-mover", state=quoted(name), guess=did_you_mean(name, states), known=listing(states))
        )
    if given:
        return tuple(state for state, whole in unstaged.items() if state in given or whole in given)
    if not pattern.flows:
        raise InputError(Message("groups.name-the-movers"))
    alive = {flow.source for flow in pattern.flows.values()}
    alive |= {flow.target for name, flow in pattern.flows.items() if flow.source and "death" not in name}
    return tuple(state for state in pattern.states if state in alive & pattern.states_of_people)
