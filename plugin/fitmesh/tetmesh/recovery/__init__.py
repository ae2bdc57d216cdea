"""Boundary recovery: tetrahedra that fill a closed surface and have its triangles among their faces."""
