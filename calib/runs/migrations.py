"""What the runs of earlier releases left unsaid, so that each opens with the meaning that it was fitted with.

Nothing else in a run records these rules, so they must never change. The examples in tests/stored guard them.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from calib.base.arguments import texts
from calib.base.messages import Message, as_message, restored
from calib.jobs.data import keys_of
from calib.jobs.document import JobDocument
from calib.jobs.model_source import read_model
from calib.jobs.time_axis import daily_rates
from calib.models.model import Model

_WARNING_PREFIX = "Warning: "


def migrated(document: JobDocument, manifest: Mapping[str, Any] | None = None) -> JobDocument:
    """A stored job with the defaults of the release that wrote it. A fit that was still queued has no `manifest`."""
    if manifest is not None and "understood" not in manifest["data"]:
        # 0.1 took every row for one step, and every zero for a true count.
        document = replace(document, data_defaults={"absent": "missing", "zeros": "real"})
    settings = document.settings
    if table_unit(document) in ("week", "month", "year") and not (settings.data.time_unit or settings.own_data):
        model = read_model(settings.model, document.folder).model
        document = replace(document, unstated_rates="daily" if _had_daily_rates(document, model) else "by the row")
    return document


def stored_notes(texts: Sequence[str], messages: Sequence[Any] | None) -> tuple[str, ...]:
    """A parcel's notes. One from before messages had codes has only their text, with the severity as a prefix."""
    notes = texts if messages is None else map(restored, messages, texts)
    return tuple(map(_with_severity_of_prefix, notes))


def _with_severity_of_prefix(note: str) -> str:
    """The note, as a warning message if it is plain text that starts with "Warning: "."""
    if isinstance(note, Message) or not note.startswith(_WARNING_PREFIX):
        return note
    return as_message(note.removeprefix(_WARNING_PREFIX), "warning")


def table_unit(document: JobDocument) -> str:
    """The name of a stored table's time column, which is its unit unless it is dated."""
    first = document.settings.data_of(keys_of(document)[0])
    return next(iter(texts(first.time)), "").rstrip("_")


def _had_daily_rates(document: JobDocument, model: Model) -> bool:
    """Whether 0.2 took the rates of this job, which states no unit, as daily.

    It did if half of them started from the model's own values.
    """

    def is_default(name: str) -> bool:
        entry = document.parameters[name].entry if name in document.parameters else None
        first = re.search(r"(?<![\w.])\d*\.?\d+(e-?\d+)?", (entry.prior or entry.value or "") if entry else "")
        return first is not None and math.isclose(float(first[0]), model.parameters[name], rel_tol=0.005)

    rates = daily_rates(model)
    return 2 * sum(map(is_default, rates)) >= len(rates) > 0
