"""Potential flow past a cylinder, solved by OpenFOAM on an O-grid and compared with the exact solution."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openfoam_case as foam
import pyvista as pv

import fitmesh

case = Path("output/cylinder_flow")

# A body without a trailing edge gets an O-grid. Its chord is the diameter.
grid = fitmesh.airfoil_grid(
    pv.Circle(radius=1, resolution=360), points=(129, 97), first_cell=0.01, units="outline"
)
# potentialFoam needs the pressure to be fixed somewhere, so one face of the far field becomes an outlet.
grid = fitmesh.name_patches(grid, {"outlet": "jmax i=1:2"})
fitmesh.write(grid, case / "mesh.foam")

fields = {
    "U": ((0, 0, 0), {"airfoil": foam.SLIP, "farfield": foam.fixed((1, 0, 0)), "outlet": foam.ZERO_GRADIENT}),
    "p": (0, {"airfoil": foam.ZERO_GRADIENT, "farfield": foam.ZERO_GRADIENT, "outlet": foam.fixed(0)}),
}
foam.set_up(case, fields)
# The U that Debian's potentialFoam (v1912) writes is wrong in oblique cells. Its potential is right.
foam.run(case, "potentialFoam", "-writePhi")
foam.run(case, "postProcess", "-func", "grad(Phi)")

cells, _ = foam.read_results(case)
z = cells.cell_centers().points[:, :2] @ [1, 1j]
velocity = -cells["grad(Phi)"][:, :2] @ [1, 1j]
inner = np.abs(z) < 90  # The potential holds no inflow on the boundary, which spoils the outermost gradients.
error = np.abs(velocity - np.conj(1 - 1 / z**2))[inner].max()
print(f"Largest error in velocity: {error:.2%} of the free stream.")

on_wall, exact = np.abs(z) < 1.01, np.linspace(-180, 180, 361)
plt.plot(exact, 1 - 4 * np.sin(np.radians(exact)) ** 2, label="exact, on the wall")
plt.plot(np.angle(z[on_wall], deg=True), 1 - np.abs(velocity[on_wall]) ** 2, ".", label="first cells")
plt.gca().set(xlabel="degrees from the rear", ylabel="pressure coefficient")
plt.legend()
plt.savefig("output/cylinder_flow.png", dpi=130)
if not error < 0.01:
    sys.exit("The solution is not within 1% of the exact one.")
