"""Points to Delaunay triangles or tetrahedra."""
