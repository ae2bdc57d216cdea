"""Laminar flow in a channel, solved by OpenFOAM on a fitmesh grid and compared with Poiseuille's solution."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openfoam_case as foam

import fitmesh

LENGTH, VISCOSITY = 10.0, 0.1  # The height and the mean speed are 1.
case = Path("output/channel_flow")

corners = [(0, 0), (LENGTH, 0), (LENGTH, 1), (0, 1)]
grid = fitmesh.spline_grid(corners, points=(41, 33), walls=("bottom", "top"), first_cell=0.02)
grid = fitmesh.name_patches(
    grid,
    rename={"left": "inlet", "right": "outlet", "bottom": "walls", "top": "walls"},
    kinds={"walls": "wall"},
)
fitmesh.write(grid, case / "mesh.foam")

fields = {
    "U": ((1, 0, 0), {"inlet": foam.fixed((1, 0, 0)), "outlet": foam.ZERO_GRADIENT, "walls": foam.NO_SLIP}),
    "p": (0, {"inlet": foam.ZERO_GRADIENT, "outlet": foam.fixed(0), "walls": foam.ZERO_GRADIENT}),
}
foam.set_up(case, fields, viscosity=VISCOSITY, iterations=500)
foam.run(case, "simpleFoam")

cells, _ = foam.read_results(case)
x, y, _ = cells.cell_centers().points.T
developed = (x > 0.5 * LENGTH) & (x < 0.9 * LENGTH)
speed, height = cells["U"][developed, 0], y[developed]
gradient = np.polyfit(x[developed], cells["p"][developed], 1)[0]
errors = np.abs(speed - 6 * height * (1 - height)).max() / 1.5, abs(gradient / (-12 * VISCOSITY) - 1)
print(f"Largest error in speed: {errors[0]:.2%} of the peak. Error in pressure gradient: {errors[1]:.2%}.")

exact = np.linspace(0, 1, 101)
plt.plot(6 * exact * (1 - exact), exact, label="Poiseuille")
plt.plot(speed, height, ".", label="simpleFoam")
plt.gca().set(xlabel="speed / mean speed", ylabel="y / height")
plt.legend()
plt.savefig("output/channel_flow.png", dpi=130)
if not max(errors) < 0.01:
    sys.exit("The solution is not within 1% of Poiseuille's.")
