"""Set up, run and read a steady incompressible OpenFOAM case. Copy this file with the flow examples.

A case is a folder. Write its mesh with `fitmesh.write(mesh, case / "mesh.foam")`, then call `set_up`, `run`
and `read_results`.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pyvista as pv

DIMENSIONS = {
    "U": "[0 1 -1 0 0 0 0]",
    "p": "[0 2 -2 0 0 0 0]",
    "nut": "[0 2 -1 0 0 0 0]",
    "nuTilda": "[0 2 -1 0 0 0 0]",
}
NO_SLIP = {"type": "noSlip"}
SLIP = {"type": "slip"}
ZERO_GRADIENT = {"type": "zeroGradient"}

SCHEMES = {
    "ddtSchemes": {"default": "steadyState"},
    "gradSchemes": {"default": "Gauss linear"},
    "divSchemes": {
        "default": "Gauss linear",
        "div(phi,U)": "bounded Gauss linearUpwind grad(U)",
        "div(phi,nuTilda)": "bounded Gauss upwind",
    },
    "laplacianSchemes": {"default": "Gauss linear corrected"},
    "interpolationSchemes": {"default": "linear"},
    "snGradSchemes": {"default": "corrected"},
    "wallDist": {"method": "meshWave"},
}
SOLUTION = {
    "solvers": {
        "p": {"solver": "GAMG", "smoother": "DICGaussSeidel", "tolerance": 1e-10, "relTol": 0.1},
        "Phi": {"solver": "GAMG", "smoother": "DICGaussSeidel", "tolerance": 1e-9, "relTol": 0.01},
        '"(U|nuTilda)"': {"solver": "PBiCGStab", "preconditioner": "DILU", "tolerance": 1e-12, "relTol": 0.1},
    },
    "SIMPLE": {"consistent": "yes", "residualControl": {"p": 1e-5, '"(Ux|U|nuTilda)"': 1e-5}},
    "potentialFlow": {"nNonOrthogonalCorrectors": 10},
    "relaxationFactors": {"equations": {'".*"': 0.9}},
}


def fixed(value):
    """The boundary condition that holds a number or a vector."""
    return {"type": "fixedValue", "value": f"uniform {as_text(value)}"}


def set_up(case, fields, *, viscosity=1.0, iterations=1000, functions=None, schemes=None, solution=None):
    """Write all but the mesh, and remove the results of earlier runs.

    `fields` maps a field's name to its starting value and its condition on each patch. Empty, wedge, symmetry
    and cyclic patches need none. With a field "nuTilda" the flow is turbulent (Spalart-Allmaras). `schemes`
    and `solution` replace sections of `SCHEMES` and `SOLUTION`.
    """
    for old in [*case.glob("[0-9]*/"), *case.glob("postProcessing/")]:
        shutil.rmtree(old)
    control = {
        "application": "simpleFoam",
        "startFrom": "latestTime",
        "stopAt": "endTime",
        "endTime": iterations,
        "deltaT": 1,
        "writeControl": "timeStep",
        "writeInterval": iterations,
        "writePrecision": 12,
        "functions": functions or {},
    }
    model = {"simulationType": "RAS", "RAS": {"RASModel": "SpalartAllmaras", "turbulence": "on"}}
    write_dictionary(case / "system/controlDict", control)
    write_dictionary(case / "system/fvSchemes", SCHEMES | (schemes or {}))
    write_dictionary(case / "system/fvSolution", SOLUTION | (solution or {}))
    write_dictionary(case / "constant/transportProperties", {"transportModel": "Newtonian", "nu": viscosity})
    write_dictionary(
        case / "constant/turbulenceProperties",
        model if "nuTilda" in fields else {"simulationType": "laminar"},
    )
    boundary = (case / "constant/polyMesh/boundary").read_text()
    constrained = re.findall(r"(\S+)\s*\{\s*type\s+(empty|wedge|symmetry|cyclic);", boundary)
    for name, (start, conditions) in fields.items():
        entries = {
            "dimensions": DIMENSIONS[name],
            "internalField": f"uniform {as_text(start)}",
            "boundaryField": {patch: {"type": kind} for patch, kind in constrained} | conditions,
        }
        write_dictionary(case / "0" / name, entries, "volVectorField" if name == "U" else "volScalarField")


def write_dictionary(path, entries, kind="dictionary"):
    """Write nested dicts as an OpenFOAM file. Tuples and lists become its lists."""
    header = {"version": 2.0, "format": "ascii", "class": kind, "object": path.name}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines_of({"FoamFile": header} | entries)) + "\n")


def lines_of(entries):
    for key, value in entries.items():
        if isinstance(value, dict):
            yield from (key, "{", *("    " + line for line in lines_of(value)), "}")
        else:
            yield f"{key} {as_text(value)};"


def as_text(value):
    return f"({' '.join(map(as_text, value))})" if isinstance(value, tuple | list) else str(value)


def run(case, program, *arguments):
    """Run an OpenFOAM program in the case and return its output, which is also kept as log.PROGRAM."""
    if not shutil.which(program):
        sys.exit(f"{program} was not found. Install OpenFOAM (on Debian: apt install openfoam).")
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": str(case.resolve())}
    log = case / f"log.{program}"
    with log.open("w") as output:
        command = [program, *map(str, arguments)]
        done = subprocess.run(command, cwd=case, env=environment, stdout=output, stderr=output)
    if done.returncode:
        sys.exit(f"{program} failed. The end of {log}:\n{log.read_text()[-2000:]}")
    return log.read_text()


def read_results(case):
    """Return the latest solution: the cells, and a MultiBlock of the patches. Both hold it as cell data."""
    marker = next(Path(case).glob("*.foam"))
    reader = pv.POpenFOAMReader(marker)
    reader.set_active_time_value(reader.time_values[-1])
    reader.cell_to_point_creation = False
    results = reader.read()
    return results["internalMesh"], results["boundary"]
