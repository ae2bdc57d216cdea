"""Plot3D grids."""
