"""Fuse a marker's poses from several cameras, some of them wrong, and give its error bars."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import output
from jax import Array

import rotjax
from rotjax import rigid

CAMERAS, FRAMES = 12, 500
# Along a camera's own axes, in radians and metres. It is poor at the marker's tilt and depth.
DEVIATIONS = np.array([0.03, 0.03, 0.005, 0.001, 0.001, 0.01])
GATE, LIMIT = 27.86, 12.59  # χ² with six degrees of freedom stays below these 99.99% and 95%


def simulate() -> tuple[Array, Array, np.ndarray]:
    """The true poses, each camera's measurements, and their covariances in the marker's frame."""
    rng = np.random.default_rng(0)
    views = np.asarray(rotjax.from_quat(rng.normal(size=(FRAMES, CAMERAS, 4))))
    roots = np.kron(np.eye(2), views) * DEVIATIONS
    noise = (roots @ rng.normal(size=(FRAMES, CAMERAS, 6, 1)))[..., 0]
    noise[:, 0, :3] += rng.normal(size=(FRAMES, 3))  # one camera flips the marker
    noise[:, 1, 3:] += 0.2 * rng.normal(size=(FRAMES, 3))  # and one sees a reflection
    truth = rigid.exp(rng.normal(size=(FRAMES, 6)))
    return truth, rigid.compose(truth[:, None], rigid.exp(noise)), roots @ roots.mT


def twist(a: Array, b: Array) -> Array:
    return rigid.log(rigid.compose(rigid.inverse(a), b))


def mahalanobis(h: Array, covariance: Array) -> Array:
    """The squared length of a twist, in standard deviations."""
    return (h * jnp.linalg.solve(covariance, h[..., None])[..., 0]).sum(-1)


@jax.jit
def locate(T: Array, covariance: Array) -> tuple[rotjax.Fused, Array]:
    """The fused pose of one frame, and which cameras agree with the median."""
    median = rigid.mean(T, method="median")
    # The median has an error too, of about an average camera's over their number.
    kept = mahalanobis(twist(median, T), covariance + covariance.mean(0) / len(T)) < GATE
    return rigid.fuse(T, covariance=covariance, where=kept), kept


def draw_ellipse(ax: Any, h: Any, covariance: Any, **style: Any) -> None:
    """The 95% region of a position in the marker's plane, in millimetres."""
    turn = np.linspace(0, 2 * np.pi, 100)
    outline = np.linalg.cholesky(5.99 * covariance[3:5, 3:5]) @ [np.cos(turn), np.sin(turn)]
    ax.fill(*1e3 * (np.asarray(h)[3:5, None] + outline), **style)


def main() -> None:
    options = output.parser(__doc__, "fuse_cameras.png").parse_args()
    truth, T, covariance = simulate()
    (mean, spread), kept = jax.vmap(locate)(T, covariance)

    bars = np.sqrt(np.diag(spread[0]))
    print(f"the first frame keeps {kept[0].sum()} of {CAMERAS} cameras")
    print(f"  position {np.round(1e3 * mean[0, :3, 3], 1)} +- {np.round(1e3 * bars[3:], 1)} mm")
    print(f"  orientation +- {np.degrees(bars[:3]).round(2)} degrees, along the marker's axes")
    picture = output.figure(9, 4)
    ellipses, errors = picture.subplots(1, 2)
    for name, found in (
        ("mean of all", rigid.mean(T)),
        ("mean of the inliers", rigid.mean(T, where=kept)),
        ("fused", mean),
    ):
        error = 1e3 * np.linalg.norm(twist(found, truth)[:, 3:], axis=1)
        print(f"{name}: on average {error.mean():.1f} mm from the truth")
        errors.plot(np.sort(error), np.linspace(0, 1, FRAMES), label=name)
    holds = mahalanobis(twist(mean, truth), spread) < LIMIT
    print(f"the 95% region holds the truth in {holds.mean():.1%} of {FRAMES} frames")

    for k in np.flatnonzero(kept[0]):
        draw_ellipse(ellipses, twist(truth[0], T[0, k]), covariance[0, k], color="0.5", alpha=0.2)
    draw_ellipse(ellipses, twist(truth[0], mean[0]), spread[0], color="C2", label="fused")
    ellipses.plot(0, 0, "k+", label="truth")
    ellipses.set(title="one frame's 95% regions", xlabel="x (mm)", ylabel="y (mm)")
    ellipses.set_aspect("equal", "datalim")
    errors.set(xscale="log", xlabel="error in position (mm)", ylabel="share of the frames")
    for ax in (ellipses, errors):
        ax.legend(fontsize=9)
    output.save(picture, options.output)


if __name__ == "__main__":
    main()
