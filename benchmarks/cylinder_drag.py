"""Drag of a cylinder in a channel from OpenFOAM's simpleFoam, on the grid of examples/gmsh_cylinder.py.

This is Schaefer and Turek's steady case 2D-1, at Re 20. `--large` adds a finer grid. The cases are left in
output/cylinder_drag.
"""

import resource
import sys
from pathlib import Path

import gmsh
import numpy as np
from harness import large

import fitmesh

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
import openfoam_case as foam
from gmsh_cylinder import HEIGHT, RADIUS, build_model

DRAG, MEAN_SPEED, VISCOSITY = 5.58, 0.2, 1e-3
FORCES = {
    "type": "forces",
    "libs": ['"libforces.so"'],
    "patches": ["cylinder"],
    "rho": "rhoInf",
    "rhoInf": 1,
    "CofR": (0, 0, 0),
    "log": "no",
}


def write_grid(case, cells):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    build_model(cells)
    fitmesh.gmsh.generate(2)
    grid = fitmesh.name_patches(fitmesh.gmsh.to_pyvista(), kinds={"walls": "wall", "cylinder": "wall"})
    gmsh.finalize()
    fitmesh.write(grid, case / "mesh.foam")
    return grid.n_cells


def parabolic_inflow(case):
    """The mean of the parabola over each face of the inlet, in the order of the written faces."""
    inlet = fitmesh.patches(fitmesh.read(case / "mesh.foam"))["inlet"]
    low, high = np.array([cell.bounds[2:4] for cell in inlet.cell]).T / HEIGHT
    speeds = MEAN_SPEED * (3 * (low + high) - 2 * (low**2 + low * high + high**2))
    vectors = foam.as_text([(speed, 0, 0) for speed in speeds.tolist()])
    return {"type": "fixedValue", "value": f"nonuniform List<vector> {len(speeds)} {vectors}"}


def solve(case):
    """Return the history of the drag coefficient."""
    walls = ["walls", "cylinder"]
    velocity = {"inlet": parabolic_inflow(case), "outlet": foam.ZERO_GRADIENT} | dict.fromkeys(
        walls, foam.NO_SLIP
    )
    pressure = {"outlet": foam.fixed(0)} | dict.fromkeys(["inlet", *walls], foam.ZERO_GRADIENT)
    fields = {"U": ((MEAN_SPEED, 0, 0), velocity), "p": (0, pressure)}
    schemes = {"divSchemes": {"default": "Gauss linear"}}
    foam.set_up(
        case, fields, viscosity=VISCOSITY, iterations=3000, functions={"forces": FORCES}, schemes=schemes
    )
    foam.run(case, "simpleFoam")
    table = (case / "postProcessing/forces/0/force.dat").read_text().replace("(", " ").replace(")", " ")
    return np.loadtxt(table.splitlines(), usecols=1) / (MEAN_SPEED**2 * RADIUS)


def main():
    print(f"\nA cylinder in a channel at Re 20. Schaefer and Turek: CD {DRAG}; the aim is within 1%.")
    for cells in [16, 32, 64][: 2 + large()]:
        case = Path(f"output/cylinder_drag/{cells}")
        count, before = write_grid(case, cells), resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        history = solve(case)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        drift = np.ptp(history[-len(history) // 5 :])
        print(
            f"  {count:6,} cells  CD {history[-1]:.4f} ({history[-1] / DRAG - 1:+.2%}, range {drift:.4f})  "
            f"{len(history)} iterations, {seconds:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
