"""From survey points to an OpenFOAM mesh of the air above two hills. checkMesh judges it, if installed."""

import shutil
from pathlib import Path

import numpy as np
import openfoam_case as foam
import pyvista as pv

import fitmesh

case = Path("output/terrain")
case.mkdir(parents=True, exist_ok=True)

# A survey of 2 km by 1.2 km, with half a metre of noise.
rng = np.random.default_rng(0)
x, y = rng.uniform((0, 0), (2000, 1200), (600, 2)).T
z = 180 * np.exp(-((x - 700) ** 2 + (y - 500) ** 2) / 280**2)
z += 110 * np.exp(-((x - 1350) ** 2 + (y - 750) ** 2) / 220**2) + rng.normal(0, 0.5, len(x))
survey = pv.PolyData(np.column_stack([x, y, z]))

ground = survey.fitmesh.cubic_surface(outline=[(0, 0), (2000, 0), (2000, 1200), (0, 1200)])
air = ground.fitmesh.terrain_domain(height=500, size=70)
mesh = air.fitmesh.tetrahedralize().fitmesh.name_patches(
    {"inlet": "x=min", "outlet": "x=max"}, kinds={"inlet": "inlet", "outlet": "outlet"}
)
print(mesh.fitmesh.check())
fitmesh.write(mesh, case / "mesh.foam")

if shutil.which("checkMesh"):
    assert "Mesh OK." in foam.run(case, "checkMesh")
    print("checkMesh: Mesh OK.")
