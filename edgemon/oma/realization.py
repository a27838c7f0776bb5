"""State-space models of every order from one factorisation."""

from edgemon.arrays import FloatArray
from edgemon.oma.svd import cross_product, inverse_triangular_factor


def nested_models(singular_vectors: FloatArray, channels: int) -> tuple[FloatArray, FloatArray]:
    """State and output matrices A and C such that `A[:n, :n]` and `C[:, :n]` are the model of order n.

    The model of order n solves `upper[:, :n] @ A = lower[:, :n]` by least squares, where `upper` and `lower` are the
    observability matrix less its last or its first block row. With `upper = Q R`, the leading blocks of the one
    triangular R serve every n (Döhler and Mevel), and in the state basis `R x` the models nest. Scaling the columns
    by singular values is only another change of basis, so it is left out.
    """
    upper, lower = singular_vectors[:-channels], singular_vectors[channels:]
    inverse = inverse_triangular_factor(upper)
    return inverse.T @ cross_product(upper, lower) @ inverse, singular_vectors[:channels] @ inverse
