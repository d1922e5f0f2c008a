"""The inverse of the basis matrix: updated at each pivot, and rebuilt before each check."""

from qformula.arrays import Floats
from qformula.solvers.compiling import step
from qformula.solvers.exact.state import Edges, Vertex
from qformula.solvers.vectors import combine, dot, fill


@step
def reset(edges: Edges) -> None:
    """Set the inverse to the identity."""
    for k in range(len(edges.squared_norms)):
        fill(edges.inverse[k], 0.0)
        edges.inverse[k, k] = edges.squared_norms[k] = 1.0


@step
def exchange(edges: Edges, k: int) -> None:
    """Update the inverse for a new row at place k of the basis: a rank-one change.

    On entry `edges.products` is the row times the old inverse. Afterwards it holds the multiples
    of the old edge k that were subtracted from each edge.
    """
    inverse, squares, column, products = edges
    pivot, products[k] = products[k], -1.0
    for j in range(len(squares)):
        products[j] /= pivot
        column[j], inverse[j, k], squares[j] = inverse[j, k], 0.0, 0.0
    for j in range(len(squares)):
        entry = column[j]
        for other in range(len(squares)):
            updated = inverse[j, other] - entry * products[other]
            inverse[j, other] = updated
            squares[other] += updated * updated


@step
def invert(matrix: Floats, edges: Edges) -> None:
    """Gauss-Jordan elimination with partial pivoting: exchange the rows in, one by one."""
    inverse, _, _, products = edges
    reset(edges)
    for k in range(len(matrix)):
        combine(inverse, 0, matrix[k], products)
        best = k
        for other in range(k, len(matrix)):
            if abs(products[other]) > abs(products[best]):
                best = other
        products[k], products[best] = products[best], products[k]
        for j in range(len(matrix)):
            inverse[j, k], inverse[j, best] = inverse[j, best], inverse[j, k]
        exchange(edges, k)


@step
def solve_basis(vertex: Vertex, edges: Edges) -> None:
    """Solve for the coefficients that fit the basis rows, with one step of iterative refinement."""
    misses = edges.products
    fill(vertex.coefficients, 0.0)
    for _ in range(2):
        for k in range(len(misses)):
            misses[k] = vertex.y[k] - dot(vertex.matrix[k], vertex.coefficients)
        for j in range(len(misses)):
            vertex.coefficients[j] += dot(edges.inverse[j], misses)
