"""The rules that say which box of its input a node needs."""

import numpy as np

from implantc.export._graph import Node, Tensor
from implantc.export._passes.boxes import rules, size_of, slices, whole

SHAPES = [(24,), (4, 6), (6, 4), (2, 12), (2, 3, 4), (3, 2, 4), (1, 2, 1, 12), (2, 2, 3, 2)]


def test_a_reshapes_box_is_the_first_widening_that_is_a_box_in_both_shapes():
    rng = np.random.default_rng(0)
    for _ in range(1500):
        source, shape = (SHAPES[index] for index in rng.integers(len(SHAPES), size=2))
        box = tuple(range(*sorted(rng.choice(size + 1, 2, replace=False))) for size in shape)
        edges = ([Tensor("", each, np.dtype(np.int8))] for each in (source, shape))
        crop = rules.reshape(Node("RESHAPE", *edges), box)

        expected = None
        for axes in range(1, len(box) + 1):
            wider = (*box[:axes], *whole(shape[axes:]))
            places = np.arange(24).reshape(shape)[slices(wider)]
            need = tuple(range(i.min(), i.max() + 1) for i in np.unravel_index(places, source))
            if size_of(need) == places.size:
                expected = wider, need
        assert (crop and (crop.output, crop.inputs[0])) == expected
