"""Sensors that were reversed, swapped, turned, replaced or given another gain. This needs no geometry and no baseline.

A changed sensor changes one channel, by the same rule in every mode. A changed bridge changes many, in each mode
differently.

1. `pairing` recognises a record's modes even if some of its channels are wrong.
2. `search` finds the channels whose latest values do not fit the others, and since when.
3. `explanation` says what each of them reads now.
4. `corrections` holds that, and undoes it in the shapes.
"""
