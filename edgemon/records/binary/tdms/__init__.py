"""Reads NI TDMS files.

npTDMS decodes and scales the samples. But it keeps only the last value of each property, and stops at the first broken
segment. So the file's structure is followed here, and the library is shown a sound file that is put together from it:

- `segments` walks through the segments, and finds where the file was cut and resumed.
- `objects` holds what their metadata has said so far.
- `contents` gathers what a part of the file holds, and divides a long file into sections.
- `reader` makes the arrays, with `properties` for their rates and starts and `channel_reader` for their samples.
"""

from edgemon.records.binary.tdms.contents import sections
from edgemon.records.binary.tdms.reader import read

__all__ = ["read", "sections"]
