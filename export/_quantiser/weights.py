"""Rounds a layer's weights so that their errors cancel on inputs like the calibration data's.

Neighbouring samples and channels of EEG are much alike, so the error of one weight can be taken
back by those that are still to be rounded. The method is that of GPTQ (Frantar et al., 2022).
"""

import numpy as np

from implantc.core._face import Array
from implantc.export._graph import Node
from implantc.export._ops.sliding_window import patches, window_of

_BLOCK = 512  # weights of one filter that share their errors; the work goes with its cube
_FEWEST_ROWS = 16
_MOST_NUDGE = 1.0  # in steps, which bounds the harm on inputs unlike the calibration's
# Of each input's variance, the share that is taken to be its own, whatever the data shows.
_OWN_SHARE = 0.001


def sample_rows(layer: Node, values: Array, count: int, random: np.random.Generator) -> Array:
    """Some of the rows that the layer's filters meet, as (rows, groups, weights of a filter)."""
    depth = layer.input(1).shape[-1]
    if layer.op == "FULLY_CONNECTED":
        rows = values.reshape(-1, 1, depth)
        return np.asarray(rows[random.permutation(len(rows))[:count]])
    view = patches(window_of(layer), values.reshape(-1, *values.shape[2:]))
    rows = view[tuple(random.integers(0, size, count) for size in view.shape[:3])]
    depth = 1 if layer.op == "DEPTHWISE_CONV_2D" else depth
    groups = rows.shape[-1] // depth
    return np.asarray(
        rows.reshape(count, -1, groups, depth).swapaxes(1, 2).reshape(count, groups, -1)
    )


def round_together(levels: Array, rows: Array) -> Array:
    """`levels` has a row of weights for each filter, in steps. `rows` is from `sample_rows`."""
    if len(rows) < _FEWEST_ROWS:
        return np.asarray(np.rint(levels))
    inputs = rows.swapaxes(0, 1).astype(np.float64)
    filters = levels.reshape(len(inputs), -1, levels.shape[-1])
    blocks = [slice(start, start + _BLOCK) for start in range(0, levels.shape[-1], _BLOCK)]
    parts = [_round_block(filters[..., block], inputs[..., block]) for block in blocks]
    return np.concatenate(parts, axis=-1).reshape(levels.shape)


def _round_block(filters: Array, inputs: Array) -> Array:
    """Both have a first axis of groups."""
    covariances = _covariances(inputs)
    spread = np.linalg.cholesky(np.linalg.inv(covariances))
    rounded, errors = np.zeros_like(filters), np.zeros_like(filters)
    for index in range(filters.shape[-1]):
        given = filters[..., index]
        wanted = given - (errors[..., :index] @ spread[:, index, :index, None])[..., 0]
        near = np.rint(np.clip(wanted, given - _MOST_NUDGE, given + _MOST_NUDGE))
        # A zero stays zero, since the C skips what a layer ignores.
        rounded[..., index] = np.where(given == 0, 0, np.clip(near, -127, 127))
        errors[..., index] = (wanted - rounded[..., index]) / spread[:, index, index, None]
    plain = np.rint(filters)
    is_better = _noise(rounded - filters, covariances) < _noise(plain - filters, covariances)
    return np.where(is_better[..., None], rounded, plain)


def _noise(errors: Array, covariances: Array) -> Array:
    return np.asarray(((errors @ covariances) * errors).sum(axis=-1))


def _covariances(inputs: Array) -> Array:
    """The bias takes back the mean error, and loud rows count for no more than ordinary ones."""
    count, width = inputs.shape[1:]
    centred = inputs - np.median(inputs, axis=1, keepdims=True)
    powers = np.square(centred).mean(axis=2, keepdims=True)
    centred /= np.sqrt(np.maximum(powers, np.median(powers, axis=1, keepdims=True)) + 1e-60)
    found = centred.swapaxes(1, 2) @ centred / count
    # Few rows show likenesses that are only chance.
    own = (np.einsum("gii->gi", found) + 0.5) * (_OWN_SHARE + 0.05 * (width / count) ** 2)
    return np.asarray(found + own[..., None] * np.eye(width))
