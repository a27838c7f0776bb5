"""What every reader returns."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from edgemon.arrays import FloatArray
from edgemon.errors import RecordError
from edgemon.text import channel_key

MAX_CHANNELS = 1000
_VALUES_PER_BLOCK = 1_000_000
_RATE_TOLERANCE = 0.002  # far above a crystal's error, far below a wrong setting


@dataclass(frozen=True)
class Record:
    """Channel names, what the file says of rate and start (None if nothing), and blocks of (samples, channels)."""

    format: str
    channels: tuple[str, ...]
    blocks: Iterator[FloatArray]
    sample_rate_hz: float | None = None
    start: datetime | None = None

    def __post_init__(self) -> None:
        if len(self.channels) > MAX_CHANNELS:
            raise RecordError(f"{len(self.channels)} channels are more than the limit of {MAX_CHANNELS}")
        if not self.channels:
            raise RecordError("the record has no channel")
        repeated = [name for name, count in Counter(map(channel_key, self.channels)).items() if count > 1]
        if repeated:
            raise RecordError(f"more than one channel is named '{repeated[0]}'; names must differ")

    def resolve_rate_hz(self, given_hz: float | None) -> float:
        """The file's own rate, else the given one. A wrong rate shifts every frequency, so they must agree."""
        if self.sample_rate_hz is None:
            if given_hz is None:
                raise RecordError(
                    "the file does not state its sample rate; set input.sample_rate_hz in the config, or pass --rate"
                )
            return given_hz
        if given_hz is not None and abs(given_hz / self.sample_rate_hz - 1) > _RATE_TOLERANCE:
            raise RecordError(
                f"the file is sampled at {self.sample_rate_hz:g} Hz but the rate is set to {given_hz:g} Hz; "
                "correct or remove input.sample_rate_hz (or --rate)"
            )
        return self.sample_rate_hz


def numbered_channels(count: int) -> tuple[str, ...]:
    """Names for a format that has none."""
    return tuple(f"ch{number}" for number in range(1, count + 1))


def check_array(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
    if dtype.kind not in "fiu":
        raise RecordError(f"the array holds {dtype} values, not real numbers")
    if len(shape) not in (1, 2) or 0 in shape:
        raise RecordError(f"the array has shape {shape}; a record is (samples, channels)")


def in_blocks(samples: int, channels: int, read: Callable[[int, int], FloatArray]) -> Iterator[FloatArray]:
    """Float blocks from `read(start, stop)`, small enough to stay in the processor's cache."""
    step = 256 * max(1, _VALUES_PER_BLOCK // channels // 256)
    for start in range(0, samples, step):
        block = read(start, min(start + step, samples))
        yield block if block.dtype == np.float32 else block.astype(np.float64, copy=False)
