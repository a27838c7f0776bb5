"""Operational modal analysis: covariance-driven subspace identification with a 3D stabilization diagram."""
