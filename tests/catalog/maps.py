"""Maps, alignments and distributions."""

from functools import partial

import rotjax
from rotjax import rigid

from .kinds import AXIAL, GROUP, SETS, entry

_SHARED = [[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]]  # by all items. A list takes their type


def _similarity(target, source, weights):
    T, scale = rigid.align_similarity(target, source, weights)
    return T + scale[..., None, None]


ENTRIES = [
    *(
        entry(name, "vector")
        for name in (
            *("hat", "exp", "exp_jacobian", "exp_hessian", "left_jacobian", "right_jacobian"),
            *("left_jacobian_inverse", "right_jacobian_inverse", "quat.exp"),
        )
    ),
    *(
        entry(name, "vector vector")
        for name in ("rotate", "rotate_jacobian", "rotate_hessian", "euler_distance")
    ),
    *(entry(name, "rotation") for name in ("log", "angle", "to_quat", "to_6d")),
    entry("vee", "matrix"),
    entry("expm", "matrix"),
    entry("expm[4d]", "matrix4d"),
    entry("logm", "rotation"),
    entry("logm[4d]", "rotation4d"),
    entry("distance[4d]", "rotation4d rotation4d"),
    entry("pairwise_distance[4d]", "rotation4ds rotation4ds", local=True),
    entry("project", "matrix"),
    entry("project[svd]", "matrix", method="svd"),
    entry("apply", "rotation vector", checks=False),
    entry("compose", "rotation rotation", checks=False),
    entry("inverse", "rotation", checks=False),
    entry("power", "rotation number"),
    entry("roots", "rotation", k=3),
    entry("slerp", "rotation rotation number"),
    entry("from_quat", "quaternion"),
    entry("from_euler", "vector", partial(rotjax.from_euler, "ZYX")),
    entry("to_euler", "rotation", partial(rotjax.to_euler, "ZYX")),
    entry("to_euler[proper]", "rotation", partial(rotjax.to_euler, "zxz", degrees=True)),
    entry("from_6d", "six"),
    entry("distance", "rotation rotation"),
    entry("distance[chordal]", "rotation rotation", metric="chordal"),
    entry("distance[shared]", "rotation", b=_SHARED, metric="quaternion", squared=True),
    entry("pairwise_distance", "rotations rotations", local=True),
    entry("align_vectors", "vectors vectors weights"),
    entry("align_sensitivity", "vectors vectors weights"),
    entry("fisher.log_prob", "rotation matrix"),
    entry("fisher.log_prob[shared]", "rotation", F=_SHARED),
    entry("fisher.log_normalizer", "matrix"),
    entry("fisher.entropy", "matrix"),
    entry("fisher.fit", SETS),
    entry("igso3.log_prob", "rotation rotation weight"),
    entry("igso3.score", "rotation rotation weight"),
    entry("quat.log", "quaternion"),
    entry("quat.normalize", "quaternion"),
    entry("quat.apply", "quaternion vector", checks=False),
    entry("quat.compose", "quaternion quaternion", checks=False),
    entry("quat.inverse", "quaternion"),
    entry("quat.conjugate", "quaternion", checks=False),
    entry("quat.slerp", "quaternion quaternion number"),
    entry("quat.distance", "quaternion quaternion"),
    entry("quat.power", "quaternion number"),
    entry("rigid.from_parts", "rotation vector"),
    entry(
        "rigid.to_parts", "pose", lambda T: rigid.to_parts(T)[0] + rigid.to_parts(T)[1][..., None]
    ),
    entry("rigid.compose", "pose pose", checks=False),
    entry("rigid.inverse", "pose", checks=False),
    entry("rigid.apply", "pose vector", checks=False),
    entry("rigid.exp", "six"),
    entry("rigid.log", "pose"),
    entry("rigid.distance", "pose pose", invariance="right"),
    entry("rigid.align_points", "vectors vectors weights"),
    entry("rigid.align_points[unweighted]", "vectors vectors"),
    entry("rigid.align_similarity", "vectors vectors weights", _similarity),
    entry("rigid.power", "pose number"),
    entry("rigid.adjoint", "pose"),
    entry("rigid.left_jacobian", "six"),
    entry("rigid.right_jacobian", "six"),
    entry("rigid.left_jacobian_inverse", "six"),
    entry("rigid.right_jacobian_inverse", "six"),
    entry("rigid.project", "matrix4d"),
    entry("symmetry.distance", "rotation rotation", group=GROUP),
    entry("symmetry.distance[axial]", "rotation rotation", group=AXIAL),
    entry("symmetry.nearest", "rotation rotation", group=GROUP, left=GROUP),
]
