"""Readers of binary formats, a module for each.

A reader describes the file's data as a list of `arrays.Array`, and passes that to `array_source.source_from_arrays`,
which finds time columns, lines the arrays up and reads them in blocks. These modules help to build the arrays:

- `contiguous`: an array whose values lie one after another in the file.
- `arrays.array_in_memory`: an array that a library has loaded whole.
- `named_arrays`: finds names, units, rate and start among the variables of HDF5, MAT and NumPy files.
- `rows`: a table that is stored row after row, with a type for each field.
- `header_fields`: reads the fields of a header one after another.
- `file_slice`: shows a library only parts of a file.

This is a whole reader, for a header with the numbers of rows and channels, the rate and the start, followed by rows of
float32 values:

    import struct
    from datetime import UTC, datetime
    from typing import BinaryIO

    import numpy as np

    from edgemon.records.binary.array_source import source_from_arrays
    from edgemon.records.binary.contiguous import ContiguousLayout, contiguous_array
    from edgemon.records.binary.file_slice import file_size
    from edgemon.records.limits import check_columns
    from edgemon.records.source import Context, Source
    from edgemon.records.timing.rates import StatedRate

    def read(file: BinaryIO, context: Context) -> Source:
        rows, columns, rate_hz, start_s = struct.unpack("<IIdd", file.read(24))
        check_columns(columns)
        present_bytes = file_size(file) - 24
        if present_bytes < 4 * rows * columns:
            context.remarks.cut_short = "it has fewer rows than its header states"
        layout = ContiguousLayout(offset=24, dtype=np.dtype("<f4"), rows=rows, columns=columns, interleaved=True)
        array = contiguous_array(file, layout, present_bytes)
        array = array.described(rate=StatedRate.from_hz(rate_hz), start=datetime.fromtimestamp(start_s, UTC))
        return source_from_arrays("example", [array], context)
"""
