"""A sampler's state on disk, from which an interrupted fit goes on to the same draws."""

import io
import logging
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib.base.errors import InputError
from calib.base.files import replace_file
from calib.base.messages import Message
from calib.inference.priors.prior import JointPrior
from calib.inference.sampling.hmc.rounds import HamiltonianState
from calib.inference.sampling.mixture.state import MixtureState
from calib.inference.sampling.state import State

logger = logging.getLogger(__name__)

_STATES: dict[str, type[State]] = {state.sampler: state for state in (MixtureState, HamiltonianState)}


@dataclass(frozen=True)
class Checkpoint:
    """`key` stands for the inputs and the software. A checkpoint with another key is of another fit."""

    path: Path
    key: str

    def load(self, prior: JointPrior) -> State | None:
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                is_ours = str(arrays["key"]) == self.key
                state = _STATES[str(arrays["sampler"])].from_arrays(arrays, prior) if is_ours else None
        except (OSError, EOFError, ValueError, KeyError, TypeError, NotImplementedError, zipfile.BadZipFile):
            logger.warning(Message("fit.checkpoint.damaged"))
            return None
        logger.info(Message("fit.checkpoint.resumed") if state else Message("fit.checkpoint.of-other-inputs"))
        return state

    def save(self, state: State) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, key=self.key, sampler=state.sampler, **state.to_arrays())
        try:
            replace_file(self.path, buffer.getvalue())
        except InputError as error:
            logger.warning(Message("fit.checkpoint.unsaved", problem=error.message))
