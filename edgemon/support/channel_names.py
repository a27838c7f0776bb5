"""The names of channels."""

from functools import lru_cache

import numpy as np

from edgemon.support.arrays import IntArray


def channel_key(name: str) -> str:
    """The form in which channel names are compared: without outer blanks, and ignoring case."""
    return name.strip().casefold()


def numbered_channels(count: int) -> tuple[str, ...]:
    """`ch1`, `ch2`, ..., for a format that has no names."""
    return tuple(f"ch{number}" for number in range(1, count + 1))


@lru_cache(maxsize=64)
def positions(among: tuple[str, ...], wanted: tuple[str, ...]) -> IntArray:
    """Where each wanted channel stands among the others; -1 for one that is not there."""
    position = {channel_key(name): at for at, name in enumerate(among)}
    return np.array([position.get(channel_key(name), -1) for name in wanted], int)
