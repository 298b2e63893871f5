"""Draw Moakher's Figures 4.1 to 4.3 and Huynh's Figures 1 and 2."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import output

import rotjax
from rotjax import plot

PI = np.pi


def about_z(angles: Any) -> jax.Array:
    return rotjax.exp(np.multiply.outer(angles, [0, 0, 1]))


def objectives(panel: Any, title: str, fixed: Sequence[float], last: float, marks: bool) -> None:
    """Both costs along the z subgroup, for samples at `fixed` and at `last` − α. Dots are means."""
    theta = np.linspace(-PI, PI, 721)
    axes = panel.subplots(1, 2)
    metrics: list[Any] = ["chordal", "geodesic"]
    for label, alpha in {"0": 0, "π/8": PI / 8, "π/4": PI / 4, "π/2": PI / 2}.items():
        R = about_z([*fixed, last - alpha])
        means = rotjax.projected_mean(R), rotjax.karcher_mean(R, starts=16)
        for ax, metric, mean in zip(axes, metrics, means):
            points = np.concatenate([about_z(theta), mean[None]])
            cost = rotjax.pairwise_distance(points, R, metric=metric, squared=True).sum(1)
            (line,) = ax.plot(theta, cost[:-1], label=f"α = {label}")
            ax.plot(rotjax.log(mean)[2], cost[-1], "o", color=line.get_color())
            ax.set(xlabel="θ", ylabel=f"Σ squared {metric} distance")
    for ax in axes if marks else ():
        for edge in (fixed[0], last):
            ax.axvline(edge, color="0.5", linestyle="--", linewidth=1)
    axes[0].legend(fontsize=8)
    panel.suptitle(title)


def barycenter_ratio(ax: Any) -> None:
    """Where the mean of an equilateral triangle cuts a median; in the plane it is at 2/3."""
    theta = np.linspace(0.05, 3.1, 100)
    R = rotjax.exp(theta[:, None, None] * np.eye(3))
    vertex, midpoint = R[:, 0], rotjax.slerp(R[:, 1], R[:, 2], 0.5)
    center = rotjax.karcher_mean(R)
    ax.plot(theta, rotjax.distance(vertex, center) / rotjax.distance(vertex, midpoint))
    ax.axhline(2 / 3, color="0.5", linestyle="--", linewidth=1)
    ax.set(xlabel="θ", ylabel="γ", title="Moakher, Figure 4.3")


def metric_curves(ax: Any) -> None:
    a, b = rotjax.random(jax.random.key(0), (2, 2000))
    b = rotjax.slerp(a, b, np.linspace(0, 1, 2000) ** 0.5)
    names: dict[str, Any] = {
        "Φ2": "quaternion",
        "Φ3": "quaternion_angle",
        "Φ4": "quaternion_dot",
        "Φ5": "chordal",
    }
    for label, metric in names.items():
        values = rotjax.distance(a, b, metric=metric)
        ax.plot(rotjax.distance(a, b), values, ".", markersize=2, label=f"{label}, {metric}")
    ax.set(xlabel="Φ6, geodesic", title="Huynh, Figure 1")
    ax.legend(markerscale=5, fontsize=8)


def main() -> None:
    options = output.parser(__doc__, "paper_figures.png").parse_args()
    picture = output.figure(15, 12)
    top, middle, bottom = picture.subfigures(3)
    left, right = top.subfigures(1, 2)
    print("finding the means of Moakher's figures", flush=True)
    objectives(left, "Moakher, Figure 4.1", [-PI / 2, 0, PI / 2], PI, marks=False)
    objectives(right, "Moakher, Figure 4.2", [-PI / 4, PI / 4], 3 * PI / 4, marks=True)
    barycenter_ratio(middle.add_subplot(1, 3, 1))
    print("measuring Huynh's distances", flush=True)
    metric_curves(middle.add_subplot(1, 3, 2))
    R = rotjax.exp([0.3, 0.2, 0.4] + 0.12 * np.random.default_rng(0).normal(size=(200, 3)))
    ax = plot.frames(R, rotjax.karcher_mean(R), middle.add_subplot(1, 3, 3, projection="3d"))
    ax.view_init(elev=20, azim=60)
    ax.set_title("Samples and their mean")
    for ax, degrees in zip(bottom.subplots(1, 4), (40, 80, 120, 160)):
        plot.iso_error(np.radians(degrees), ax)
    bottom.suptitle("Huynh, Figure 2")
    output.save(picture, options.output)


if __name__ == "__main__":
    main()
