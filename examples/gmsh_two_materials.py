"""A steel pin set in a rubber block: a CAD solid of two materials, whose tetrahedra conform."""

from pathlib import Path

import gmsh

import fitmesh

Path("output").mkdir(exist_ok=True)
gmsh.initialize(interruptible=False)
model, occ = gmsh.model, gmsh.model.occ

# Fragments share their common surfaces. The piece that lies in both solids goes to the pin.
block, pin = occ.addBox(-20, -15, 0, 40, 30, 15), occ.addCylinder(0, 0, 5, 0, 0, 25, 6)
_, (of_block, of_pin) = occ.fragment([(3, block)], [(3, pin)])
occ.synchronize()
model.addPhysicalGroup(3, [tag for _, tag in of_pin], name="steel")
model.addPhysicalGroup(3, [tag for _, tag in set(of_block) - set(of_pin)], name="rubber")
for name, z in ("base", 0), ("load", 30):
    faces = model.getEntitiesInBoundingBox(-21, -16, z - 0.1, 21, 16, z + 0.1, dim=2)
    model.addPhysicalGroup(2, [tag for _, tag in faces], name=name)

# Small cells around the foot of the pin, where the stress is greatest.
ball = model.mesh.field.add("Ball")
for option, value in {"ZCenter": 5, "Radius": 7, "Thickness": 8, "VIn": 1.2, "VOut": 3}.items():
    model.mesh.field.setNumber(ball, option, value)
model.mesh.field.setAsBackgroundMesh(ball)
gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 24)

fitmesh.gmsh.generate(3)  # In place of gmsh.model.mesh.generate(3).
gmsh.write("output/gmsh_two_materials.msh")
mesh = fitmesh.gmsh.to_pyvista()
gmsh.finalize()

fitmesh.write(mesh, "output/gmsh_two_materials.cgns")
print(fitmesh.check(mesh))
