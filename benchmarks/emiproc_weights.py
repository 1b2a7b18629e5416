"""Times emiproc's weights for `cells.py`. It runs in the peers' own environment."""

import json
import sys
import time

import geopandas
import numpy as np
from emiproc.grids import RegularGrid
from emiproc.regrid import calculate_weights_mapping

countries = geopandas.read_file(sys.argv[1], layer="countries").geometry.make_valid()
cells = RegularGrid(xmin=-180, xmax=180, ymin=-90, ymax=90, dx=1, dy=1).gdf.geometry
start = time.perf_counter()
mapping = calculate_weights_mapping(countries, cells, loop_over_inv_objects=True)
seconds = time.perf_counter() - start
square_degrees = (
    mapping["weights"] * np.array([shape.area for shape in countries])[mapping["inv_indexes"]]
)
polar = cells.bounds["miny"].to_numpy()[mapping["output_indexes"]] < -85.5
print(json.dumps([seconds, float(square_degrees[~polar].sum())]))
