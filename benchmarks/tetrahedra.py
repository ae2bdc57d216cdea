"""Refined tetrahedra beside TetGen's and gmsh's HXT, and the time for each real surface.

All three fill the same triangles, improvement included, with sizes that give about as many cells.
"""

import time
import warnings

import numpy as np
import pyvista as pv
from harness import DATA, compare, large, measure


def pebble(subdivisions):
    """A lumpy ball of well-shaped triangles, whose volume is about 4.2."""
    ball = pv.Icosphere(nsub=subdivisions)
    points = np.asarray(ball.points, float)
    return points * (1 + 0.6 * points.prod(axis=1, keepdims=True)), ball.regular_faces.astype(np.int32)


def smallest_dihedrals(points, tets):
    corners = points[tets]
    normals = [np.cross(*(corners[:, i ^ k] - corners[:, i ^ 1] for k in (3, 2))) for i in range(4)]
    normals = [normal / np.linalg.norm(normal, axis=1, keepdims=True) for normal in normals]
    cosines = [-(normals[i] * normals[j]).sum(axis=1) for i in range(4) for j in range(i)]
    return np.degrees(np.arccos(np.clip(np.max(cosines, axis=0), -1, 1)))


def judged(mesher):
    """Return work that times `mesher` alone, and then measures its cells."""

    def work():
        start = time.process_time()
        points, tets = mesher()
        seconds = time.process_time() - start
        chunks = range(0, len(tets), 50_000)
        angles = np.concatenate([smallest_dihedrals(points, tets[i : i + 50_000]) for i in chunks])
        return {
            "seconds": seconds,
            "cells": len(tets),
            "s per million": 1e6 * seconds / len(tets),
            "least dihedral": float(angles.min()),
            "% under 10": float(100 * np.mean(angles < 10)),
        }

    return work


def with_fitmesh(surface, **options):
    import fitmesh

    warnings.simplefilter("ignore", fitmesh.FitmeshWarning)
    fitmesh.tetrahedralize(pv.Cube(), size=0.3)
    fitmesh.tetrahedralize(pv.Icosphere(nsub=1))

    def mesher():
        mesh = fitmesh.tetrahedralize(surface, **options)
        return np.asarray(mesh.points), mesh.cell_connectivity.reshape(-1, 4)

    return judged(mesher)


def ours(subdivisions, size):
    return with_fitmesh(pv.PolyData.from_regular_faces(*pebble(subdivisions)), size=size)


def real_surface(name):
    import fitmesh

    return with_fitmesh(fitmesh.read(DATA / "surfaces" / name))


def tetgen_peer(subdivisions, size):
    import tetgen

    points, triangles = pebble(subdivisions)
    switches = f"pq1.5/10a{0.18 * size**3:.12f}Q"
    return judged(lambda: tetgen.TetGen(points, triangles).tetrahedralize(switches=switches)[:2])


def gmsh_peer(subdivisions, size):
    import gmsh

    points, triangles = pebble(subdivisions)
    gmsh.initialize()
    options = {"General.Terminal": 0, "General.NumThreads": 1, "Mesh.Algorithm3D": 10}
    for name, value in {**options, "Mesh.MeshSizeMax": 0.71 * size}.items():
        gmsh.option.setNumber(name, value)
    skin = gmsh.model.addDiscreteEntity(2)
    gmsh.model.mesh.addNodes(2, skin, np.arange(len(points)) + 1, points.ravel())
    gmsh.model.mesh.addElementsByType(skin, 2, [], triangles.ravel() + 1)
    gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([skin])])
    gmsh.model.geo.synchronize()

    def mesher():
        gmsh.model.mesh.generate(3)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        by_tag = np.zeros((int(tags.max()) + 1, 3))
        by_tag[tags] = coordinates.reshape(-1, 3)
        return by_tag, gmsh.model.mesh.getElementsByType(4)[1].reshape(-1, 4)

    return judged(mesher)


if __name__ == "__main__":
    meshers = {"fitmesh": ours, "TetGen": tetgen_peer, "gmsh HXT": gmsh_peer}
    for cells, subdivisions, size in [("1", 5, 0.035)] + large() * [("10", 6, 0.0163)]:
        results = {name: measure(mesher, subdivisions, size) for name, mesher in meshers.items()}
        compare(f"About {cells} million tetrahedra in {20 * 4**subdivisions:,} triangles", results)
    names = sorted(path.name for path in (DATA / "surfaces").glob("*"))
    if names:
        compare("Real surfaces, with defaults", {name: measure(real_surface, name) for name in names})
