"""Optional dependencies."""

from importlib.util import find_spec

from calib.errors import InputError

_MODULES = {
    "netcdf": ("xarray", "h5netcdf", "h5py"),
    "cluster": ("distributed",),
    "service": ("fastapi", "uvicorn", "python_multipart"),
}


def require(extra: str) -> None:
    if missing := [module for module in _MODULES[extra] if find_spec(module) is None]:
        raise InputError(
            f'This needs the extra "{extra}" ({", ".join(missing)} not found). In a clone of calib, run: '
            f'pip install ".[{extra}]"'
        )
