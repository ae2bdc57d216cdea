"""A wall-resolved C-grid around NACA 2412 at 4 degrees, written in two formats and drawn."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fitmesh

output = Path("output")
output.mkdir(exist_ok=True)

outline = fitmesh.read_airfoil("naca2412")  # Or the path of a Selig or Lednicer file.
grid = fitmesh.airfoil_grid(outline, reynolds=1e6, angle_of_attack=4)
print(fitmesh.check(grid))
fitmesh.write(grid, output / "airfoil.cgns")
fitmesh.write(grid, output / "airfoil.msh")

# The trailing edge is blunt, so the grid has a second block behind it.
x, y, _ = grid["wake"].points[0]
views = (-0.25, 1.45, -0.55, 0.55), (x - 0.012, x + 0.012, y - 0.011, y + 0.013)
figure, panels = plt.subplots(1, 2, figsize=(13, 5), width_ratios=(1.55, 1), layout="constrained")
for axes, view in zip(panels, views, strict=True):
    for block, colour in zip(grid, ("tab:blue", "tab:orange"), strict=True):
        for lines in np.array([block.x, block.y])[..., 0], np.array([block.x.T, block.y.T])[:, 0]:
            axes.plot(*lines, color=colour, linewidth=0.35)
    axes.axis(view)
    axes.set_aspect("equal")
figure.savefig(output / "airfoil.png", dpi=130)
print(f"Wrote airfoil.cgns, airfoil.msh and airfoil.png in {output}/")
