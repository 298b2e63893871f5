import itertools

import jax
import numpy as np
import reference as ref
from reference import close, eps

from rotjax._src.maps.svd import proper_svd
from rotjax._src.xla import pack, unpack_matrix


@jax.jit
def decomposed(M):
    found = proper_svd(unpack_matrix(M))
    return pack(found.left), pack(found.values), pack(found.right)


def test_it_is_backward_stable_however_the_values_cluster(rng, dtype):
    sizes = [0, 1e-30, 1e-9, 1e-4, 0.5, 1 - 1e-4, 1 - eps(dtype), 1, -1, -1e-4]
    values = np.tile(list(itertools.product(sizes, repeat=3)), (4, 1))
    U, V = ref.uniform(rng, 2, len(values))
    M = ((U * values[:, None]) @ V).astype(dtype)
    left, s, right = (np.asarray(x, float) for x in decomposed(M))
    size = np.abs(values).max(1)[:, None, None] + np.finfo(dtype).tiny
    close(((left.mT * s[:, None]) @ right - M) / size, 0, 16 * eps(dtype))
    for frame in (left, right):
        close(frame @ frame.mT - np.eye(3), 0, 16 * eps(dtype))
        assert (np.linalg.det(frame) > 0).all()
