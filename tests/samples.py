"""What every writer of a format stores beside the samples."""

from datetime import UTC, datetime

START = datetime(2023, 3, 27, 14, tzinfo=UTC)
RATE_HZ = 125


def names_for(samples):
    return [f"deck{number}" for number in range(1, samples.shape[1] + 1)]
