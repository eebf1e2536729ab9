"""What runs on a Dask cluster. The scheduler imports this too, so what is heavy is imported late."""

import shutil
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path

from calib import __version__
from calib.base.code_digest import code_digest
from calib.base.files import discard
from calib.base.messages import Message, to_json
from calib.workers.protocol import PARCEL_FORMAT

TOPIC = "calib-progress"
_STALE_SECONDS = 2 * 24 * 3600


def identity() -> str:
    """The version, code digest and parcel format, which the sender and the cluster must share."""
    return f"calib {__version__} (code {code_digest()}, parcel format {PARCEL_FORMAT})"


def fit_remotely(parcel: bytes, sender: str, name: str, run_code: bool) -> dict[str, bytes]:
    """Fit a parcel on a Dask worker, publishing its progress. `sender` is the sender's `identity`.

    `name` is the same each time this fit is sent, so that any worker of this machine finds its checkpoint.
    """
    if sender != identity():  # another worker has taken the address of the one that was checked
        raise RuntimeError(f"The worker has {identity()}, and the sender {sender}.")
    from distributed import get_worker

    from calib.workers.parcels import fit_parcel

    worker = get_worker()
    key = worker.get_current_task()

    def progress(stage: str, share: float) -> None:
        # Dask cannot interrupt a thread: it only marks the task that nobody waits for any more.
        if (task := worker.state.tasks.get(key)) is None or task.state == "cancelled":
            raise CancelledError
        worker.log_event(TOPIC, {"key": key, "worker": worker.address, "stage": to_json(stage), "share": share})

    homes = Path(worker.local_directory).parent / "calib"
    _drop_stale(homes)
    (home := homes / name).mkdir(parents=True, exist_ok=True)
    progress(Message("run.stage.starting"), 0.0)
    files = fit_parcel(parcel, home, progress, run_code=run_code)
    # Not the whole folder: a sender that was restarted may have this fit at work in it again.
    for path in home.glob("*.*"):
        discard(path)
    with suppress(OSError):
        home.rmdir()
    return files


def _drop_stale(homes: Path) -> None:
    """Remove the old checkpoint folders of fits that were cancelled, or finished on another machine."""
    for home in homes.glob("*"):
        with suppress(OSError):
            if time.time() - home.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(home)
