"""Read, write and convert meshes with their names intact. This package never imports fitmesh."""

from typing import TYPE_CHECKING

from fitmesh_io.lazy import lazy_exports

if TYPE_CHECKING:
    from fitmesh_io.files import convert as convert
    from fitmesh_io.files import read as read
    from fitmesh_io.files import write as write
    from fitmesh_io.meshio_bridge import from_meshio as from_meshio
    from fitmesh_io.meshio_bridge import register_meshio as register_meshio
    from fitmesh_io.meshio_bridge import to_meshio as to_meshio

__all__, __getattr__, __dir__ = lazy_exports(__name__, __file__)
