"""Whether the mode shapes have changed as a loss of stiffness changes them.

1. `series` holds the shapes of a run of records, and `scatter` says how far each may be trusted.
2. `baseline` learns what they should be in the conditions of each record.
3. `change` compares two means of them, and allows for all that a sound bridge and its sensors may do.
   `together` solves many such changes at once.
4. `evidence` tests that change for damage: at each of the `places` if there is a geometry, and as any `softening`.
5. `judging` turns the evidence of successive windows into alarms.
"""
