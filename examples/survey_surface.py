"""A smooth surface through scattered heights, limited to a plot with a pond."""

from pathlib import Path

import numpy as np
import pyvista as pv

import fitmesh

output = Path("output")
output.mkdir(exist_ok=True)

angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
pond = np.column_stack([70 + 12 * np.cos(angles), 25 + 8 * np.sin(angles)])
plot = [(0, 0), (100, 0), (100, 60), (40, 80), (0, 60)]

x, y = np.random.default_rng(1).uniform((0, 0), (100, 60), (150, 2)).T
z = 8 * np.exp(-((x - 30) ** 2 + (y - 40) ** 2) / 400) + 0.05 * y
dry = np.hypot((x - 70) / 12, (y - 25) / 8) > 1
survey = pv.PolyData(np.column_stack([x, y, z])[dry])

ground = survey.fitmesh.cubic_surface(outline=plot, holes=[pond], subdivisions=4)
fitmesh.write(ground, output / "ground.vtp")
print(f"{ground.n_cells} triangles by {ground.field_data['method'][0]}, {ground.area:.0f} square metres")
print("boundaries:", ground.fitmesh.patches().keys())

# The same surface as a function.
height = fitmesh.fit_cubic(survey.points[:, :2], survey.points[:, 2], outline=plot, holes=[pond])
print(f"at (30, 40): height {height([30, 40]):.2f}, slope {height.gradient([30, 40]).round(3)}")
