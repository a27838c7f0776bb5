"""Removal of offsets and linear trends."""

from collections.abc import Iterable, Iterator

import numpy as np

from edgemon.arrays import FloatArray

_ROWS_PER_STEP = 4096
_OFFSET_ROWS = 255


def remove_offset(blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
    """Blocks as float32, less each channel's opening level, so that single precision is spent on vibration."""
    offset = None
    for block in blocks:
        if offset is None:
            opening = np.sort(block[:_OFFSET_ROWS], axis=0)
            offset = opening[len(opening) // 2]  # an actual sample: a constant channel becomes exactly zero
        with np.errstate(invalid="ignore", over="ignore"):
            centred = (block - offset).astype(np.float32, order="C", copy=False)
        yield centred


def detrend(samples: FloatArray) -> None:
    """Subtract each channel's least-squares line, in place; `samples` is (samples, channels)."""
    ramp = np.linspace(-1, 1, len(samples))
    basis = np.stack([np.ones_like(ramp), ramp], axis=1)
    basis /= np.linalg.norm(basis, axis=0)
    steps = [slice(start, start + _ROWS_PER_STEP) for start in range(0, len(samples), _ROWS_PER_STEP)]
    weights = sum(basis[step].T @ samples[step] for step in steps)
    for step in steps:
        samples[step] -= basis[step] @ weights
