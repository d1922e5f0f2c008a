"""Learn the smooths of a branch together, so that no two terms share a function.

Terms claim functions in turn: the parametric terms, smooths with a shape, then the others from
the fewest variables up. Where the span of a smooth meets the span of what came before, the
smooth is made orthogonal, over the data, to the shared functions. So in `x + s(x)` the
coefficient of x is the linear trend, and the smooth is the departure from it.

Only inner products between columns matter, so the work is done on the triangular factor of all
the columns, whose size does not grow with the rows. Directions in which a smooth is zero on the
data (in a gap, say) are not overlap: they stay, and the penalty fills them in.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, null_space, orth

from qformula.arrays import Floats, row_chunks, triangular_root
from qformula.design.smooths.centred import CentredBasis, learn_basis
from qformula.design.smooths.options import SmoothCall, SmoothError
from qformula.design.smooths.smooth import Evaluate, Penalty, Piece, Smooth, multiplier
from qformula.errors import FormulaError, warn
from qformula.runtime.limits import MAX_COLUMNS
from qformula.runtime.memory import require_memory

_RANK_TOLERANCE = 1e-8
_SAME_FUNCTION = 1e-6  # the sine of an angle between two spans that counts as zero


def learn_smooths(
    calls: Sequence[SmoothCall], evaluate: Evaluate, parametric: Floats
) -> tuple[Smooth, ...]:
    """One smooth for each call, in the same order, given the branch's parametric columns."""
    bases = [learn_basis(call, evaluate) for call in calls]
    if not bases:
        return ()
    if not parametric.shape[1] and all(call.by is None for call in calls):
        warn(
            "smooths are centred, so without an intercept every fitted quantile is forced to "
            'average zero. Remove the "- 1".'
        )
    triangle = _triangular_factor(parametric, bases)
    edges = np.cumsum([parametric.shape[1], *(basis.width for basis in bases)])
    lengths = np.linalg.norm(triangle[:, : edges[0]], axis=0)
    claimed = _span(triangle[:, : edges[0]] / np.where(lengths > 0, lengths, 1.0))

    smooths = {}
    for number in sorted(range(len(bases)), key=lambda number: _priority(bases[number])):
        basis = bases[number]
        _warn_without_main_effect(basis, parametric)
        own = triangle[:, edges[number] : edges[number + 1]]
        blocks = np.hsplit(own, max(len(basis.levels), 1))
        frames: list[Floats] = []
        for block in reversed(blocks):  # so that, as in contrasts, the first level gives way
            frames.insert(0, _unclaimed(basis, block, claimed, len(parametric)))
            fresh = _span(block @ frames[0])
            fresh = fresh - claimed @ (claimed.T @ fresh)
            directions, sines, _ = np.linalg.svd(fresh, full_matrices=False)
            claimed = np.hstack([claimed, directions[:, sines > _SAME_FUNCTION]])
        row_size = float(np.sum(own**2)) / len(parametric)
        smooths[number] = _assemble(basis, frames, row_size)
    return tuple(smooths[number] for number in range(len(bases)))


def _priority(basis: CentredBasis) -> tuple[bool, int, bool, bool]:
    call = basis.call
    return not len(basis.constraints), len(call.arguments), call.by is not None, call.kind == "te"


def _triangular_factor(parametric: Floats, bases: list[CentredBasis]) -> Floats:
    n_rows, width = len(parametric), parametric.shape[1] + sum(basis.width for basis in bases)
    if width > MAX_COLUMNS:
        raise FormulaError(
            f"with its smooths the model would have {width:,} columns, and the limit is "
            f"{MAX_COLUMNS:,}. Lower k, or use fewer terms."
        )
    require_memory(
        8 * n_rows * width, f"a design of {n_rows:,} rows and {width:,} columns", "Lower k."
    )
    return triangular_root(
        np.hstack([parametric[rows], *(basis.matrix(rows) for basis in bases)])
        for rows in row_chunks(n_rows)
    )


def _span(columns: Floats) -> Floats:
    return orth(columns, rcond=_RANK_TOLERANCE) if columns.size else columns


def _unclaimed(basis: CentredBasis, block: Floats, claimed: Floats, n_rows: int) -> Floats:
    """An orthonormal basis of the coefficients that are left to one piece of a smooth."""
    candidates = block
    if claimed.shape[1] + block.shape[1] > n_rows:
        # On so few rows any two spans meet. Give up only what no penalty would tell apart.
        roots = [root for root, own in zip(basis.roots, basis.options, strict=True) if own.sp != 0]
        if sum(map(len, roots)):
            candidates = block @ null_space(np.vstack(roots))
    functions = _span(candidates)
    remainders = functions - claimed @ (claimed.T @ functions)
    _, sines, rotation = np.linalg.svd(remainders, full_matrices=False)
    shared = functions @ rotation[sines < _SAME_FUNCTION].T
    if not shared.size:
        return np.eye(block.shape[1])
    if len(basis.constraints):
        _check_shape_survives(basis, block, shared)
    return np.linalg.qr(block.T @ shared, mode="complete")[0][:, shared.shape[1] :]


def _check_shape_survives(basis: CentredBasis, block: Floats, shared: Floats) -> None:
    """Refuse unless the shared functions are ones that the shape says nothing about."""
    neutral = _span(block @ null_space(basis.constraints))
    if np.abs(shared - neutral @ (neutral.T @ shared)).max() > 1e-5:
        raise SmoothError(
            f"{basis.call.name} overlaps another term, which could undo its shape. Remove the "
            f"other term in {', '.join(basis.call.arguments)}: the smooth contains it.",
            basis.call.name,
        )


def _warn_without_main_effect(basis: CentredBasis, parametric: Floats) -> None:
    if basis.by is None or len(basis.levels) < 2 or basis.call.kind == "ti":
        return
    indicators = np.column_stack([multiplier(basis.by, level) for level in basis.levels])
    columns = parametric / np.maximum(np.linalg.norm(parametric, axis=0), np.finfo(float).tiny)
    explained = columns @ np.linalg.lstsq(columns, indicators, rcond=None)[0]
    if np.abs(indicators - explained).max() > 1e-5:
        warn(
            f"{basis.call.name} centres the curve of each level, so the levels are forced to the "
            f"same average height. Add {basis.call.by} to the formula to let them differ."
        )


def _assemble(basis: CentredBasis, frames: list[Floats], row_size: float) -> Smooth:
    """Put the pieces side by side. A penalty is scaled so that sp=1 weighs about as one row."""
    call = basis.call
    pieces, penalties, names = [], [], list[str]()
    for level, frame in zip(basis.levels or [None], frames, strict=True):
        if not frame.shape[1]:
            continue
        label = call.name if level is None else f"{call.name}[{level}]"
        columns = slice(len(names), len(names) + frame.shape[1])
        names += [f"{label}[{number + 1}]" for number in range(frame.shape[1])]
        pieces.append(Piece(label, level, columns, basis.transform_of(level) @ frame))
        for root, options in zip(basis.roots, basis.options, strict=True):
            own = root @ frame
            if options.sp != 0 and np.sum(own**2) > 1e-12 * np.sum(root**2):
                matrix = own.T @ own * (row_size / np.sum(root**2))
                penalties.append(Penalty(columns, matrix, options.sp))
    if not pieces or not row_size:
        raise SmoothError(
            f"{call.name} adds nothing: the other terms already hold every function that it "
            "could fit. Remove it.",
            call.name,
        )
    constraints = block_diag(*(basis.constraints @ frame for frame in frames))
    return Smooth(
        kind=call.kind,
        name=call.name,
        arguments=call.arguments,
        by=call.by,
        levels=basis.levels,
        margins=basis.margins,
        pieces=tuple(pieces),
        columns=tuple(names),
        penalties=tuple(penalties),
        constraints=constraints if len(constraints) else None,
    )
