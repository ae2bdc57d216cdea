"""What `pyvista.read` and `dataset.save` call for the extensions that pyproject.toml registers."""

from fitmesh_io.files import read, write

__all__ = ["read", "write"]
