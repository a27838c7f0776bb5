"""Readers of text: CSV and its relatives, Campbell's TOA5, and LabVIEW's LVM. The way in is `reader.read`.

1. `lines` cuts the file into chunks of whole lines, and detects its encoding.
2. `layout` finds the delimiter, the decimal mark, the kind of each column and the first line of data.
3. `header` takes names, units, rate and start from the lines above the data.
4. `ending` removes a footer or a truncated line from the last chunk.
5. `parser` turns each chunk into columns, and `timestamps` turns a column of dates and times into seconds.

`cells` splits a line and tells what a cell holds. A LabVIEW file describes itself, so `lvm` replaces steps 2 and 3.
For windows, `stretches` and `lvm_sections` divide a long file without parsing it.
"""
