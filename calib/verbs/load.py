"""The verb `load`."""

import os

from calib.runs.run import Run


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder."""
    return Run(folder)
