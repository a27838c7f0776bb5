"""Simulated structures whose modes are known, for the demo, the tests and the benchmarks.

`structure` computes the response of any set of modes to given forces. `frame` and `bridge` each define a structure and
its load, and make records of it. `deck` is a bridge that can crack.
`years` stands apart: it invents tracked frequencies and temperatures directly.
"""
