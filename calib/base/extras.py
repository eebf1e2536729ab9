"""Optional dependencies."""

from importlib.util import find_spec

from calib.base.errors import InputError

_MODULES = {
    "netcdf": ("xarray", "h5netcdf", "h5py"),
    "cluster": ("distributed",),
    "formats": ("pyarrow", "pyreadstat", "rdata"),
    "service": ("fastapi", "uvicorn", "python_multipart"),
}
# Those of which the newest will not do, as in pyproject.toml.
_PINNED = {"rdata": '"rdata>=1.1,<1.2"'}


def require(extra: str, *needed: str) -> None:
    """`needed` are the extra's modules that the work at hand uses, if that is not all of them."""
    if missing := [module for module in needed or _MODULES[extra] if find_spec(module) is None]:
        # The packages themselves are named: calib may have come from a wheel, a clone or a git address.
        packages = " ".join(_PINNED.get(module, module) for module in missing)
        raise InputError(
            f"This needs the extra calib[{extra}]. Install what it lacks: python -m pip install {packages}"
        )
