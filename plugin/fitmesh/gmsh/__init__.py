"""Work inside gmsh models: `generate` meshes the current one, and the rest move meshes and splines across.

This needs the extra `fitmesh[gmsh]`. Each name is imported at its first use.
"""

from typing import TYPE_CHECKING

from fitmesh_io.lazy import lazy_exports

if TYPE_CHECKING:
    from fitmesh.gmsh.datasets import from_pyvista as from_pyvista
    from fitmesh.gmsh.datasets import to_pyvista as to_pyvista
    from fitmesh.gmsh.meshing import generate as generate
    from fitmesh.gmsh.splines import add_surface as add_surface

__all__, __getattr__, __dir__ = lazy_exports(__name__, __file__)
