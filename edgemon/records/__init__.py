"""Logger files to blocks of samples. The way in is `opening.open_record(path, options)`.

From a path to blocks:

1. `opening` opens the file, and `packing` unpacks it if it is a gzip or zip file.
2. `formats` detects the format and imports its reader, from `text/` or `binary/`.
3. The reader returns a `source.Source`: a list of the file's series, and a function that reads the chosen ones.
4. `assembly` makes a `record.Record` of that. It has `channels/` choose the channels and their common unit, and
   `timing/` settle the sample rate and fill gaps with NaN.
5. The caller iterates over `Record.blocks`. Most readers read the samples only now, which keeps the memory small.
6. After the last block, `Record.remarks` is complete, and `timing.start.record_start` can date the record.

`options` holds the config's keys for reading, `limits` the largest sizes that are accepted, and `metadata` the usual
names for a rate, a start and units. `slow_channels` reads a file again, for the means of its thermometers.
`windows/` makes one record of many files, or of `excerpts` of a long one. `unread_formats` names what is not read.

To add a format:

1. Write `binary/<format>.py` with a function `read(file, context) -> Source`. `source` says what a reader must do, and
   the docstring of `binary/` has a whole reader as an example.
2. Add a `Format` to `formats.FORMATS`. If the reader needs a library, give it an extra in `pyproject.toml`, add it to
   the extra `all`, and pin it in `constraints.txt`.
3. Add a writer to `WRITERS` in `tests/writers.py`. `tests/records/test_formats.py` then tests the format on whole,
   packed, truncated and damaged files.
4. Add a row to the table in `docs/formats.md`.
"""
