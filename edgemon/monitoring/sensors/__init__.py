"""Sensors that have changed. Stored shapes stay as measured, and dated corrections undo the changes when they are read.

`wiring` applies the corrections, `changes` finds new ones in the records, and `commands` sets and withdraws them.
"""
