"""Reference modes: what each record's modes are compared with."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from edgemon.oma.mode import Mode
from edgemon.oma.shapes import rotate_to_real, unit_length
from edgemon.support.arrays import ComplexArray
from edgemon.support.channel_names import channel_key, positions


@dataclass(frozen=True, eq=False)
class Reference:
    name: str
    frequency_hz: float
    channels: tuple[str, ...]  # none for a mode that is known only from imported frequencies
    shape: ComplexArray  # one entry a channel, NaN where unknown
    damping_ratio: float | None = None

    def same_as(self, other: "Reference") -> bool:
        """Equal to the precision that shapes are stored in."""
        if (self.name, self.frequency_hz, self.channels) != (other.name, other.frequency_hz, other.channels):
            return False
        return np.array_equal(self.shape.astype(np.complex64), other.shape.astype(np.complex64), equal_nan=True)

    def shape_on(self, channels: tuple[str, ...]) -> ComplexArray:
        """The shape in the order of these channels, with NaN for one that the reference does not have."""
        return np.append(self.shape, np.nan)[positions(self.channels, channels)]

    def refined(self, mode: Mode, channels: tuple[str, ...], weight: float) -> "Reference":
        """One step of a running mean: `weight` of the way to the mode, whose new channels are added."""
        every = self.channels + tuple(
            name for name, at in zip(channels, positions(self.channels, channels), strict=True) if at < 0
        )
        old, new = self.shape_on(every), reference_from("", mode, channels).shape_on(every)
        both = np.isfinite(old) & np.isfinite(new)
        turn = np.vdot(new[both], old[both])
        new = new * turn / abs(turn) * np.linalg.norm(old[both]) / np.linalg.norm(new[both])
        shape = np.where(both, old + weight * (new - old), np.where(np.isfinite(old), old, new))
        known = np.isfinite(shape)
        shape[known] = rotate_to_real(unit_length(shape[known]))
        damping = self.damping_ratio or mode.damping_ratio
        return replace(
            self,
            frequency_hz=self.frequency_hz + weight * (mode.frequency_hz - self.frequency_hz),
            channels=every,
            shape=shape,
            damping_ratio=damping + weight * (mode.damping_ratio - damping),
        )


def all_channels(references: Iterable[Reference]) -> tuple[str, ...]:
    """Each channel that any of them has, once."""
    return tuple({channel_key(name): name for reference in references for name in reference.channels}.values())


def default_name(index: int) -> str:
    """`M01`, `M02`, ...: in order when sorted as text."""
    return f"M{index + 1:02d}"


def next_name(used: Iterable[str]) -> str:
    """The next unused default name. A number is never given twice, so a name always means the same mode."""
    return default_name(max((int(name[1:]) for name in used if name[:1] == "M" and name[1:].isdecimal()), default=0))


def reference_from(name: str, mode: Mode, channels: tuple[str, ...]) -> Reference:
    return Reference(name, mode.frequency_hz, channels, mode.shape, mode.damping_ratio)
