"""From the STL of a pipe, made of needles as CAD programs export it, to its pressure drop in simpleFoam.

The flow is laminar and enters fully developed, so Hagen and Poiseuille's law gives the exact answer.
"""

from pathlib import Path

import numpy as np
import openfoam_case as foam
import pyvista as pv

import fitmesh

RADIUS, LENGTH, MEAN_SPEED, VISCOSITY = 0.5, 2.0, 1.0, 0.1

case = Path("output/pipe")
case.mkdir(parents=True, exist_ok=True)

pipe = pv.Cylinder(center=(LENGTH / 2, 0, 0), radius=RADIUS, height=LENGTH, resolution=120)
pipe = pipe.clean().triangulate().fitmesh.name_patches({"inlet": "x=min", "outlet": "x=max", "wall": "rest"})
pipe.clear_point_data()
fitmesh.write(pipe, case / "pipe.stl")

surface = fitmesh.read(case / "pipe.stl")
surface = surface.fitmesh.name_patches(kinds={"inlet": "inlet", "outlet": "outlet", "wall": "wall"})
mesh = surface.fitmesh.tetrahedralize(boundary="remesh", size=0.11)
fitmesh.write(mesh, case / "mesh.foam")

# The inlet's faces are read back, to have them in the order that OpenFOAM has.
_, y, z = fitmesh.read(case / "mesh.foam").fitmesh.patches()["inlet"].cell_centers().points.T
speeds = 2 * MEAN_SPEED * (1 - (y**2 + z**2) / RADIUS**2)
profile = foam.as_text([(speed, 0, 0) for speed in speeds])
inflow = {"type": "fixedValue", "value": f"nonuniform List<vector> {len(speeds)} {profile}"}
fields = {
    "U": ((MEAN_SPEED, 0, 0), {"inlet": inflow, "outlet": foam.ZERO_GRADIENT, "wall": foam.NO_SLIP}),
    "p": (0, {"inlet": foam.ZERO_GRADIENT, "outlet": foam.fixed(0), "wall": foam.ZERO_GRADIENT}),
}
# Schemes that suit hexahedra put the drop 12% too high on tetrahedra, and a finer mesh doesn't cure that.
schemes = {
    "gradSchemes": {"default": "pointCellsLeastSquares"},
    "interpolationSchemes": {"default": "linear", "flux(HbyA)": "skewCorrected linear"},
}
foam.set_up(case, fields, viscosity=VISCOSITY, iterations=300, schemes=schemes)
assert "Mesh OK" in foam.run(case, "checkMesh")
assert "SIMPLE solution converged" in foam.run(case, "simpleFoam")

inlet = foam.read_results(case)[1]["inlet"]
drop = np.average(inlet["p"], weights=inlet.compute_cell_sizes()["Area"])
exact = 8 * VISCOSITY * LENGTH * MEAN_SPEED / RADIUS**2
print(f"{mesh.n_cells:,} cells: pressure drop {drop:.3f}, exact {exact:.3f}, error {drop / exact - 1:+.1%}")
assert abs(drop / exact - 1) < 0.05
