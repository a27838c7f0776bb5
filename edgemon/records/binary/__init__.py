"""Readers of binary formats. Each lists a file's arrays, and `arrays.tabulate` makes channels of them."""
