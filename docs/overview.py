"""Draw overview.png, the picture of the README: ``python docs/overview.py``."""

from pathlib import Path

from matplotlib.figure import Figure

import flowsparse as fs
from flowsparse.datasets import make_city, make_grid_network, sample_path

figure = Figure(figsize=(12, 3.1), layout="constrained")
pipes, roads, factor = figure.subplots(1, 3, width_ratios=[1.5, 1.15, 0.85])

town = fs.water.read_inp(sample_path("town.inp"))
fs.plot.water_map(town, town.solve(7 * 3600), title="Pressure in a town", ax=pipes)
fs.plot.traffic_map(fs.traffic.assign(make_city(12, 30)), title="A city in the rush hour", ax=roads)
grid = fs.Problem.from_arcs(*make_grid_network(16), fs.costs.Quadratic(1)).A[1:]
fs.plot.sparsity(fs.linalg.cholesky(grid @ grid.T), ax=factor).set(title="A Cholesky factor", xticks=[], yticks=[])
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
