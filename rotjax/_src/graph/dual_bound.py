"""The Lagrangian dual bound on how far a graph's cost is above its minimum, in float64 NumPy.

With the transposed nodes stacked in Y, the cost is tr(YᵀLY). Take the blocks Λᵢ = sym((LY)ᵢYᵢᵀ) and
S = L − Λ. Then any rotations Z cost tr(ZᵀSZ) more than Y does. Z may equal Y at one node of each
connected part. If S is positive definite without those, the least that tr(ZᵀSZ) can be is
−tr(rᵀS⁻¹r), for the residual r = SY.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

_EPS = np.finfo(float).eps
_SHIFT = 1e-12  # relative to the diagonal: more than rounding can hide in the factorisation
_SLACKS = [0, 3e-12, 1e-10, 3e-9, 1e-7]  # further shifts, for an unobservable direction
_MOST_WORK = 2e12  # operations, beyond which a factorisation would take many minutes


def bound(
    nodes: np.ndarray,
    measurements: np.ndarray,
    edges: np.ndarray,
    weights: np.ndarray,
    information: np.ndarray | None,
) -> float:
    """The bound, for finite matrices near rotations, edges in range and positive weights."""
    loops = edges[:, 0] == edges[:, 1]
    links = measurements[~loops], edges[~loops], weights[~loops]
    if information is not None:  # whose cost is that of the nearest rotations
        return _with_information(nodes, *links, information[~loops])
    rounded = _of_self_loops(nodes[edges[loops, 0]], measurements[loops], weights[loops])
    return rounded + _of_links(nodes, *links)


def _of_self_loops(nodes: np.ndarray, measurements: np.ndarray, weights: np.ndarray) -> float:
    """The excess cost of self-loops, which is 0 unless a node is not exactly orthogonal."""
    defects, gaps = nodes.mT @ nodes - np.eye(3), measurements - np.eye(3)
    rounded = np.abs(defects).max((1, 2), initial=0) > 16 * _EPS  # by more than float64 must be
    excess = np.maximum((gaps * (defects @ gaps)).sum((1, 2)), 0)
    return weights[rounded] @ (excess + 64 * _EPS * (gaps**2).sum((1, 2)))[rounded]


def _of_links(
    nodes: np.ndarray, measurements: np.ndarray, edges: np.ndarray, weights: np.ndarray
) -> float:
    if not len(edges):
        return 0.0
    used, edges = np.unique(edges, return_inverse=True)
    nodes, (first, second), peak = nodes[used], edges.reshape(-1, 2).T, weights.max()
    weights = weights / peak

    def cost(x: np.ndarray) -> float:
        return weights @ ((x[first] @ measurements - x[second]) ** 2).sum((1, 2))

    exact = _nearest(nodes)
    rounding = 64 * _EPS * (cost(exact) + np.sqrt(cost(exact) * weights.sum()))
    blocks = weights[:, None, None] * (exact[first] @ measurements @ exact[second].mT)
    gap = _gap(blocks, first, second, weights, [0])
    return peak * (gap + max(cost(nodes) - cost(exact), 0) + rounding)


def _with_information(
    nodes: np.ndarray,
    measurements: np.ndarray,
    edges: np.ndarray,
    weights: np.ndarray,
    H: np.ndarray,
) -> float:
    """The bound for edges with information matrices H.

    With M = tr(H)/2·I − H, an edge costs 2w(tr B₀ − tr B), for B = 2·Xᵢ R M Xⱼᵀ and B₀ = 2M.

    M is often indefinite, and then some reflection costs less than every rotation, which defeats
    the dual. But N = I − 2uuᵀ is a reflection for any unit u, so tr(NQ) ≤ tr N for every rotation
    Q. With a multiple of N taken from B, the cost therefore rises no faster from here, and a bound
    for it holds for the true cost. The multiple is that which makes B's two lowest eigenvalues
    equal.
    """
    H, sizes = 0.5 * H + 0.5 * H.mT, (H / 3).trace(axis1=1, axis2=2)
    if not (kept := sizes > 0).any():
        return 0.0
    used, edges = np.unique(edges[kept], return_inverse=True)
    nodes, (first, second) = _nearest(nodes[used]), edges.reshape(-1, 2).T
    H, weights = H[kept] / sizes[kept, None, None], (weights * sizes)[kept]
    peak, known = weights.max(), np.linalg.eigvalsh(H)
    B = nodes[first] @ _nearest(measurements[kept]) @ (3 * np.eye(3) - 2 * H) @ nodes[second].mT

    values, vectors = np.linalg.eigh(0.5 * (B + B.mT))
    # An edge that fixes one direction, as gravity does, has a semidefinite M, and needs no change.
    is_direction = (known[:, 0] < 1e-4) & (known[:, 2] < 1.501)
    multiples = np.where(is_direction, 0, 0.5 * (values[:, 1] - values[:, 0]))
    B -= multiples[:, None, None] * (np.eye(3) - 2 * vectors[:, :, :1] * vectors[:, None, :, 0])
    slacks = _SLACKS if known.min() < 1e-4 else [0.0]
    # The blocks are up to 3 in size, and have been through more roundings than those with no H.
    gap = _gap((weights / peak)[:, None, None] * B, first, second, 8 * weights / peak, slacks)
    return peak * gap


def _nearest(matrices: np.ndarray) -> np.ndarray:
    u, _, vt = np.linalg.svd(matrices)
    return u @ vt


def _gap(
    blocks: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
    slacks: list[float],
) -> float:
    """The duality gap, in the world's frame: Y is all identities, and edges hold mismatches.

    Rounding in each of the `blocks` must be small beside its weight. If S is only semidefinite, one
    of the `slacks` is added to make it definite, times each node's degree. No node
    is farther than √8 from Y, which bounds the effect of that shift.
    """
    size = max(first.max(), second.max()) + 1
    links = sparse.csr_array((weights, (first, second)), (size, size))
    links += links.T
    banded = _banded_order(links)
    if _factorization_work(links, banded) > _MOST_WORK:
        return np.inf

    sums = np.zeros((size, 3, 3))
    np.add.at(sums, first, blocks)
    np.add.at(sums, second, blocks.mT)
    degrees = links.sum(1)
    diagonal = 0.5 * (sums + sums.mT) - _SHIFT * degrees[:, None, None] * np.eye(3)
    across, own = _blocks(blocks, first, second, size), np.arange(size)
    dual = _blocks(diagonal, own, own, size) - across - across.T

    _, parts = csgraph.connected_components(links, directed=False)
    by_degree = np.argsort(-degrees)
    free = np.ones(size, bool)
    free[by_degree[np.unique(parts[by_degree], return_index=True)[1]]] = False
    order = _elimination_order(links, banded[free[banded]])
    rows = (3 * order[:, None] + np.arange(3)).ravel()
    residual = 0.5 * (sums.mT - sums)[order].reshape(-1, 3)
    # The residual is off by rounding, and S is at least half of the shift.
    allowance = 8 * _EPS * np.sqrt(degrees.sum() / _SHIFT)
    dual, each = dual[rows][:, rows], sparse.diags_array(np.repeat(degrees[order], 3))
    least = np.inf
    for slack in slacks:
        if factors := _definite_factors(dual + slack * each if slack else dual, "NATURAL"):
            gap = (np.sqrt(abs((residual * factors.solve(residual)).sum())) + allowance) ** 2
            least = min(least, gap + (penalty := 8 * slack * degrees.sum()))
            if penalty >= gap:  # more slack would only loosen the bound
                break
    return least


def _blocks(blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.sparray:
    row, column = np.indices((3, 3))
    places = (3 * rows[:, None, None] + row).ravel(), (3 * columns[:, None, None] + column).ravel()
    return sparse.csr_array((blocks.ravel(), places), (3 * size, 3 * size))


def _hubs(links: sparse.sparray) -> np.ndarray:
    """Which nodes have far more neighbours than most. Orderings take quadratic time in those."""
    neighbours = np.diff(links.indptr)
    return neighbours > max(10 * neighbours.mean(), 100)


def _banded_order(links: sparse.sparray) -> np.ndarray:
    """Reverse Cuthill-McKee, with the hubs last."""
    others, hubs = np.flatnonzero(~_hubs(links)), np.flatnonzero(_hubs(links))
    return np.append(others[csgraph.reverse_cuthill_mckee(links[others][:, others], True)], hubs)


def _elimination_order(links: sparse.sparray, nodes: np.ndarray) -> np.ndarray:
    """Minimum degree, with the hubs last. SuperLU finds it while it factorises a scalar matrix."""
    is_hub = _hubs(links)[nodes]
    others = np.sort(nodes[~is_hub])
    pattern = (links[others][:, others] != 0).astype(float)
    factors = _definite_factors(sparse.diags_array(pattern.sum(1) + 1) - pattern, "MMD_AT_PLUS_A")
    assert factors is not None  # as it is diagonally dominant
    return np.append(others[np.argsort(factors.perm_c)], nodes[is_hub])


def _definite_factors(matrix: sparse.sparray, ordering: str) -> linalg.SuperLU | None:
    """LU with no pivoting, which is Cholesky's in all but its scaling. None unless definite."""
    try:
        factors = linalg.splu(
            matrix.tocsc(), ordering, diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # a pivot of exactly 0
        return None
    definite = (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all()
    return factors if definite else None


def _factorization_work(links: sparse.sparray, order: np.ndarray) -> float:
    """The operations of a factorisation within the band, which are more than the real one's."""
    place = np.argsort(order)
    rows, columns = (place[x] for x in links.nonzero())
    earliest = np.arange(len(place))
    np.minimum.at(earliest, rows, columns)
    front = np.cumsum(np.bincount(earliest, minlength=len(place)) - 1)
    return 27 * (front.astype(float) ** 2).sum()
