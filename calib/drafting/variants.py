"""Drafts a job for counts of sequences."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from calib.drafting.job_text import Draft
from calib.drafting.options import DraftOptions
from calib.drafting.reading import Reading
from calib.jobs.job import Job
from calib.jobs.model_source import ModelSource

Load: TypeAlias = Callable[[str], Job]


def draft_variants(
    readings: Sequence[Reading],
    source: ModelSource,
    options: DraftOptions,
    load: Load,
    draft_others: Callable[[Sequence[Reading], ModelSource, DraftOptions, Load], Draft],
) -> Draft:
    """Draft a job in which some columns are variants. `draft_others` drafts for readings that have none."""
    raise NotImplementedError
