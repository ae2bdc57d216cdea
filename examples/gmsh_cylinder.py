"""A cylinder in a channel, as a multi-block grid made inside a gmsh model.

The geometry is that of Schaefer and Turek's benchmark. Four blocks form a ring around the cylinder, and a
fifth is the wake. Apart from the two calls to fitmesh, this is an ordinary gmsh script.
"""

from pathlib import Path

import gmsh
import numpy as np

import fitmesh

LENGTH, HEIGHT, CENTRE, RADIUS = 2.2, 0.41, 0.2, 0.05


def build_model(cells=16):
    """Add the geometry, with this many cells along each quarter of the cylinder."""
    geo = gmsh.model.geo
    centre = geo.addPoint(CENTRE, CENTRE, 0)
    angles = np.radians([225, 315, 45, 135])
    inner = [geo.addPoint(CENTRE + RADIUS * np.cos(a), CENTRE + RADIUS * np.sin(a), 0) for a in angles]
    outer = [geo.addPoint(x, y, 0) for x, y in [(0, 0), (0.4, 0), (0.4, HEIGHT), (0, HEIGHT)]]
    far = [geo.addPoint(LENGTH, y, 0) for y in (0, HEIGHT)]

    arcs = [geo.addCircleArc(inner[k - 1], centre, inner[k]) for k in range(4)]
    box = [geo.addLine(outer[k - 1], outer[k]) for k in range(4)]  # Left, bottom, right and top.
    spokes = [geo.addLine(a, b) for a, b in zip(inner, outer, strict=True)]
    floor, roof, outlet = geo.addLine(outer[1], far[0]), geo.addLine(outer[2], far[1]), geo.addLine(*far)
    loops = [[spokes[k - 1], box[k], -spokes[k], -arcs[k]] for k in range(4)] + [
        [floor, outlet, -roof, -box[2]]
    ]
    blocks = [geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in loops]
    geo.synchronize()

    mesh = gmsh.model.mesh
    for curve in [*arcs, *box, outlet]:
        mesh.setTransfiniteCurve(curve, cells + 1)
    for curve in spokes:
        mesh.setTransfiniteCurve(curve, cells + 1, coef=10 ** (1 / cells))
    for curve in floor, roof:
        mesh.setTransfiniteCurve(curve, 2 * cells + 1, coef=5 ** (0.5 / cells))
    for block in blocks:
        mesh.setTransfiniteSurface(block)
        mesh.setRecombine(2, block)

    patches = {
        "inlet": [box[0]],
        "outlet": [outlet],
        "walls": [box[1], box[3], floor, roof],
        "cylinder": arcs,
    }
    for name, curves in patches.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)
    gmsh.model.addPhysicalGroup(2, blocks, name="fluid")


def main():
    Path("output").mkdir(exist_ok=True)
    gmsh.initialize(interruptible=False)
    build_model()
    fitmesh.gmsh.generate(2)  # In place of gmsh.model.mesh.generate(2).
    gmsh.write("output/gmsh_cylinder.msh")
    grid = fitmesh.gmsh.to_pyvista(structured=True)
    gmsh.finalize()

    fitmesh.write(grid, "output/gmsh_cylinder.cgns")  # Five structured zones, with their joins and names.
    print(fitmesh.check(grid))


if __name__ == "__main__":
    main()
