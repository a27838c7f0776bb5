"""Reference modes: what each record's modes are compared with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgemon.arrays import ComplexArray
from edgemon.oma.mode import Mode


@dataclass(frozen=True, eq=False)
class Reference:
    name: str
    frequency_hz: float
    channels: tuple[str, ...]
    shape: ComplexArray  # one entry a channel, NaN where unknown

    def same_as(self, other: "Reference") -> bool:
        """Equal to the precision that shapes are stored in."""
        if (self.name, self.frequency_hz, self.channels) != (other.name, other.frequency_hz, other.channels):
            return False
        return np.array_equal(self.shape.astype(np.complex64), other.shape.astype(np.complex64), equal_nan=True)


def default_name(index: int) -> str:
    """`M01`, `M02`, ...: in order when sorted as text."""
    return f"M{index + 1:02d}"


def references_from_modes(modes: Sequence[Mode], channels: tuple[str, ...]) -> list[Reference]:
    return [Reference(default_name(index), mode.frequency_hz, channels, mode.shape) for index, mode in enumerate(modes)]
