"""Pathway overlap with its intervals, at the size of the paper's experiment."""

from functools import partial

import olfdata as od
from benchmarks.job import Job


def prepare(folder, *, interneurons=5, side_um=350):
    field = (side_um, side_um)
    data, _ = od.pathways.simulate_cortex(interneurons=interneurons, field_um=field, seed=1)
    return data | {"field_um": field}


def ours(inputs):
    return od.pathways.overlap(**inputs)


# Ten times the cells, and ten times the pairs of pathways.
TENFOLD = partial(prepare, interneurons=15, side_um=1107)
JOBS = [Job("pathways: 5 interneurons, 130 cells", prepare, ours, limit_s=2, tenfold=TENFOLD)]
