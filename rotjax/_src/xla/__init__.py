"""All that knows a compiler or a platform, and the machinery of derivatives and of `vmap`."""

from .arithmetic import reciprocal_sqrt, root_and_inverse
from .eager import QUICK_COMPILING, is_eager, is_guarded, is_on_one_device, shares_host_memory
from .jvp_rules import Leaves, custom_jvp, jvp_by_mask, with_jvp
from .kernels import kernel
from .packing import FLAT, as_rows, pack, unpack, unpack_matrix
from .partitions import Block, in_chunks, in_even_parts, in_tiles, map_blocks
from .products import SMALL, product
from .rare_paths import if_any, where_needed
from .sharding import (
    is_partitioned,
    manual_axes,
    replicated,
    resharded,
    scalar_zero,
    sharded_as_batch,
    sharded_like,
    under_mesh_of,
    varying,
    with_auto_axes,
)
from .sizes import THREADED, is_few
from .storage import (
    barrier,
    in_one_loop,
    joint_barrier,
    materialize,
    materialize_jointly,
    on_cpu_else,
    prevent_cse,
)
from .sums import sums
from .weighted_sums import finite_or_zero, weighted_sum
from .worklists import gather_items, if_compacting, in_worklists, worklist_length
