"""The stored shapes on their way to a verdict and a place. The numerics are in `diagnosis/`.

- `geometry` keeps the table in force, and `watch` learns the shapes' baseline and judges records with it.
- `placing` says where an alarm's damage is, and `sight` what could be seen at each place.
- `summaries` gives the shapes for export.
"""
