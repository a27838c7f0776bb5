"""Where on the bridge the damage is, from the geometry table and the measured shapes. No model of the bridge is needed.

1. `beams` takes each line of the geometry for a beam, to interpolate the shapes.
2. `signatures` gives what damage at each place would do to them.
3. `ranking` compares a change with those, and gives the likely places with their ranges and sizes.
"""
