"""The gmsh library, and the ways to borrow its global state and give it back."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from fitmesh.errors import FitmeshError, InputError, MeshingError

__all__ = ["gmsh", "hidden", "options", "session", "start"]

_SYSTEM_PACKAGES = (
    "libglu1-mesa libgl1 libx11-6 libxext6 libxfixes3 libxrender1 libxcursor1 libxft2 libxinerama1 "
    "libfontconfig1 libgomp1"
)


class MissingGmshError(FitmeshError, ImportError):
    """gmsh is not installed, or can't be loaded."""


try:
    import gmsh

    gmsh.isInitialized()  # The module imports even if it can't find its library.
except ImportError:
    raise MissingGmshError("This needs gmsh, the extra fitmesh[gmsh]. Run: pip install gmsh") from None
except (OSError, AttributeError) as cause:
    raise MissingGmshError(
        f"gmsh's library can't be loaded ({cause}). It needs system libraries even without a display. "
        f"On Debian or Ubuntu: apt install {_SYSTEM_PACKAGES}"
    ) from None

_LOCK = threading.RLock()


@contextmanager
def session(*, starting: bool = False) -> Iterator[None]:
    """Have gmsh to ourselves among fitmesh's threads, and make its bare exceptions ours."""
    with _LOCK:
        if starting and not gmsh.isInitialized():
            start()
        if not gmsh.isInitialized():
            raise InputError("gmsh is not running. Call gmsh.initialize() and build or open a model first.")
        try:
            yield
        except Exception as error:
            if type(error) is not Exception:
                raise
            raise MeshingError(f"gmsh failed: {error}") from error


def start() -> None:
    """Initialise gmsh, and undo what that does to the process."""
    variables = {name: os.environ.get(name) for name in ("PATH", "PYTHONPATH")}
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    for name, value in variables.items():
        if value is None:
            os.unsetenv(name)
        else:
            os.putenv(name, value)
    if hasattr(signal, "SIGPIPE") and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, signal.getsignal(signal.SIGPIPE) or signal.SIG_DFL)


@contextmanager
def options(values: Mapping[str, float]) -> Iterator[None]:
    """Set numeric options for a while."""
    before = {name: gmsh.option.getNumber(name) for name in values}
    try:
        for name, value in values.items():
            gmsh.option.setNumber(name, value)
        yield
    finally:
        for name, value in before.items():
            gmsh.option.setNumber(name, value)


@contextmanager
def hidden(dim: int, tags: Iterable[int]) -> Iterator[None]:
    """Keep gmsh from meshing these entities for a while."""
    skipped = set(tags)
    before = {entity: gmsh.model.getVisibility(*entity) for entity in gmsh.model.getEntities()}
    only_visible = gmsh.option.getNumber("Mesh.MeshOnlyVisible")
    try:
        if not only_visible:
            gmsh.model.setVisibility(list(before), 1)
        gmsh.model.setVisibility([(dim, tag) for tag in skipped], 0)
        with options({"Mesh.MeshOnlyVisible": 1}):
            yield
    finally:
        for entity, value in before.items():
            gmsh.model.setVisibility([entity], value)
