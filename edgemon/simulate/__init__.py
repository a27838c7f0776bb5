"""Structures with known modes, for the demo and the tests."""
