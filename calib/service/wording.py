"""The page as a surface for messages: it names an option by the label of its field."""

from dataclasses import replace
from typing import get_args

from calib.base.messages import Option, Surface, worded
from calib.base.signals import SIGNALS
from calib.jobs.schema import Event, Outliers
from calib.readers.options import OPTIONS

LABELS = {name: option.label for name, option in OPTIONS.items()} | {
    "column": "Column to fit",
    "counts": "It holds",
    "per": "As a rate for",
    "of": "Out of those in",
    "flow": "The flow is in",
    "limit": "Limit of detection",
    "logged": "Logarithms to the base",
    "profile": "Days from infection to shedding or a positive test",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "disease": "Disease",
    "population": "Population",
    "generation_time": "Generation time",
    "delay": "Days from infection to report",
    "reported_share": "Share reported",
    "immune": "Share immune at the start",
    "imported": "Imported cases are in",
    "tests": "The number of tests is in",
    "outliers": "Faults of reporting",
    "event": "The dates are those of",
    "walk": "Transmission",
    "chance": "Chance in the outbreak",
    "model": "Model",
    "from": "Fit from",
    "to": "Fit to",
    "change": "Transmission changed about",
    "days": "Days ahead",
    "since": "From",
    "changed": "What changes",
    "observed": "What is counted",
    "observed_from": "Counted from",
    "weekly": "By week",
    "hub": "The hub’s tasks.json",
    "target": "Target",
    "location": "Location",
    "reference_date": "Reference date",
    "by": "Regions are in",
}
# The page words these itself, so a mistake in one is placed by its value alone.
_WITHOUT_FIELD = ("set", "final", "peak", "when")
_IMPLIED = {"walk": "moves", "chance": "is allowed for"}
_NEGATED = {"no_walk": ("walk", "is steady"), "no_chance": ("chance", "is left out")}
_VALUES = {name: option.among for name, option in OPTIONS.items()} | {
    "counts": ("new", "total", "current", *SIGNALS),
    "missing": ("none",),
    "imported": ("none",),
    "tests": ("none",),
    "outliers": get_args(Outliers),
    "event": get_args(Event),
}


def for_the_page(message: str) -> str:
    """A message in the page's words."""
    return worded(message, _PAGE)


def fields_named(message: str) -> list[str]:
    """The fields by which what a message complains of can be mended, in the order in which the page names them."""
    fields = []

    def noting_field(option: Option) -> str:
        fields.append(_field_and_choice(option)[0])
        return _label(option)

    worded(message, replace(_PAGE, name_option=noting_field))
    return [field for field in dict.fromkeys(fields) if field in LABELS]


def _field_and_choice(option: Option) -> tuple[str, str]:
    """The page's field for an option, and the choice in it.

    The choice is empty unless the field offers a list, and the option stands for one of its entries.
    """
    name = option.name.replace("-", "_")
    if name in _NEGATED:
        return _NEGATED[name]
    return name, option.value if option.value in _VALUES.get(name, ()) else _IMPLIED.get(name, "")


def _label(option: Option) -> str:
    """What the page calls an option: the label of its field, with its choice or value."""
    field, choice = _field_and_choice(option)
    if field not in LABELS:
        return option.value if option.value and field in _WITHOUT_FIELD else str(option)
    return f"“{LABELS[field]}: {choice}”" if choice else f"“{LABELS[field]}” {option.value}".strip()


_PAGE = Surface(template="page", name_option=_label)
