"""What a report of a fault, or of a slow run, should say about the installation."""

import platform
from importlib import metadata

from threadpoolctl import threadpool_info

from . import machine
from .memory import memory_limit
from .threads import resolve_threads


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def describe() -> dict[str, str]:
    blas = [f"{pool['internal_api']} {pool['version']}" for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "compiler": f"{machine.compiler()}, {'portable C' if machine.is_portable() else 'with GNU extensions'}",
        "vectors": machine.simd_name(),
        "OpenMP": "yes" if machine.has_openmp() else "no: built without OpenMP, so each solve runs on one thread",
        "threads": str(resolve_threads(None)),
        "memory": f"{memory_limit() / 2**30:,.1f} GiB",
        "BLAS": ", ".join(sorted(set(blas))) or "not recognised",
        **{package: _version(package) for package in ("numpy", "scipy", "pymetis")},
    }
