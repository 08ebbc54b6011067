import dolfinx
import numpy as np
import pytest
from helpers import space

import fracdolfinx as fd
from fracdolfinx.reports.sampling import section


@pytest.mark.parametrize("pixel_size", [(1, 1), (1, 40), (1, 1, 1)])
def test_every_point_of_the_raster_finds_its_own_cell(pixel_size):
    labels = np.random.default_rng(0).integers(0, 2, (3, 70, 70)[-len(pixel_size) :])
    cell = fd.cells.from_labels(labels, pixel_size=pixel_size)
    u = dolfinx.fem.Function(space(cell.mesh))
    u.interpolate(lambda x: x[0])
    found = section(u, cell.cell_tags.values)
    rows, columns = ((np.arange(count) + 0.5) * 70 / count for count in found.phases.shape)
    picture = labels[1] if labels.ndim == 3 else labels
    # A point on the edge between two pixels may belong to either.
    assert np.all(
        (found.phases == picture[::-1][np.ix_(rows.astype(int), columns.astype(int))])[rows % 1 > 0][:, columns % 1 > 0]
    )
    assert np.allclose(found.values, columns)
