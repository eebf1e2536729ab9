"""Optional dependencies."""

from importlib.util import find_spec

from calib.base.errors import InputError
from calib.base.messages import Message

_MODULES = {
    "netcdf": ("xarray", "h5netcdf", "h5py"),
    "cluster": ("distributed",),
    "formats": ("pyarrow", "pyreadstat", "rdata"),
    "service": ("fastapi", "uvicorn", "python_multipart"),
}


def require(extra: str, *needed: str) -> None:
    """Raise InputError if an extra is not installed.

    `needed` are the extra's modules that the work at hand uses, if that is not all of them.
    """
    if missing := [module for module in needed or _MODULES[extra] if find_spec(module) is None]:
        # The packages themselves are named: calib may have come from a wheel, a clone or a git address.
        packages = " ".join(missing)
        raise InputError(Message("base.needs-extra", extra=extra, packages=packages))
