"""A grid in a nozzle with a step, clustered at both walls, and a twisted duct from its six faces."""

from pathlib import Path

import numpy as np
import pyvista as pv

import fitmesh

output = Path("output")
output.mkdir(exist_ok=True)

x = np.linspace(0, 4, 200)
contour = np.column_stack([x, 1 - 0.6 * np.exp(-2 * (x - 1.5) ** 2)])
floor = [(0, 0), (2.8, 0), (2.8, -0.3), (4, -0.3)]
outline = np.vstack([floor, contour[::-1]])

grid = fitmesh.spline_grid(outline, points=(129, 49), walls=["bottom", "top"], first_cell=2e-3)
print(grid.fitmesh.check())
fitmesh.write(grid, output / "nozzle.cgns")


def duct(u, v, w):
    """Bend a rectangle through a quarter circle while twisting it by a quarter turn."""
    across = ((v - 0.5) + 0.6j * (w - 0.5)) * np.exp(0.5j * np.pi * u)
    radius = 2 - across.real
    return radius * np.cos(np.pi * u / 2), radius * np.sin(np.pi * u / 2), across.imag


spline = fitmesh.fit_volume(
    bottom=lambda u, w: duct(u, 0, w),
    right=lambda v, w: duct(1, v, w),
    top=lambda u, w: duct(u, 1, w),
    left=lambda v, w: duct(0, v, w),
    back=lambda u, v: duct(u, v, 0),
    front=lambda u, v: duct(u, v, 1),
)
print("The duct's map is proven:", spline.certify().proven)
nodes = spline.sample((41, 25, 25), first_cell=5e-3, walls=["bottom", "top", "back", "front"])
fitmesh.write(pv.StructuredGrid(*np.moveaxis(nodes, -1, 0)), output / "duct.vts")
