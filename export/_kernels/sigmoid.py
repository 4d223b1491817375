"""The table of icc_sigmoid.h."""

import numpy as np

from implantc.export._kernels.layer import Layer
from implantc.export._ops.fixedpoint import sigmoid_table


def sigmoid_array(layer: Layer) -> str:
    """TFLite's table is mirrored, so that the C need not take its input's sign off."""
    table = sigmoid_table()
    upper = np.append(table, table[-1])
    return layer.array("sigmoid", np.concatenate([-upper[:0:-1], upper]))
