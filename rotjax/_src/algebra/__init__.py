"""Mathematics that several features share.

Most of it works on components: a vector, quaternion or matrix is a tuple of arrays, one for each
entry, which all have the batch's shape. An array with trailing axes of entries is called packed.
"""

from ..xla.packing import Matrix, Vector

Quaternion = Vector  # w, x, y, z
