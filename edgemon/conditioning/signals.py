"""What conditioning hands to identification."""

from dataclasses import dataclass

from edgemon.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Signals:
    samples: FloatArray  # (samples, channels), float32, without trend
    usable: BoolArray  # False in gaps, where the samples are zero
    rate_hz: float
