"""A closed surface to quality tetrahedra."""
