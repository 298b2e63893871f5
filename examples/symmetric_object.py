"""Find the pose of a square nut from noisy hypotheses: their modes, mean and confidence region."""

from typing import Any

import numpy as np
import output

import rotjax
from rotjax import symmetry

SQUARE = symmetry.group("C4")
THRESHOLD = 0.35


def simulate(count: int = 300) -> tuple[np.ndarray, np.ndarray]:
    """The true pose, and guesses at any of its four equivalents. A quarter of them are wild."""
    rng = np.random.default_rng(0)
    truth = rotjax.exp([0.3, -0.2, 0.4])
    noise = rotjax.exp(rng.normal(size=(count, 3)) * [0.08, 0.03, 0.05])
    turns = SQUARE[rng.choice(4, count, p=[0.4, 0.3, 0.2, 0.1])]
    guesses = np.array(rotjax.compose(rotjax.compose(truth, noise), turns))
    guesses[::4] = rotjax.from_quat(rng.normal(size=(len(guesses[::4]), 4)))
    return np.asarray(truth), guesses


def draw_region(ax: Any, region: rotjax.Region, inliers: Any, truth: Any) -> None:
    """Seen along the z axis of the mean's own frame."""

    def degrees_from_mean(R: Any) -> np.ndarray:
        return np.degrees(np.asarray(rotjax.log(rotjax.compose(region.mean.T, R))))[..., :2].T

    turn = np.linspace(0, 2 * np.pi, 100)
    shape = np.linalg.cholesky(region.limit * region.covariance[:2, :2])
    dots, outline = degrees_from_mean(inliers), np.degrees(shape @ [np.cos(turn), np.sin(turn)])
    close_up = ax.inset_axes((0.65, 0.03, 0.32, 0.32), xticks=[], yticks=[])
    for view, reach in ((ax, 1.05 * np.abs(dots).max()), (close_up, 1.5 * np.abs(outline).max())):
        view.scatter(*dots, s=8, color="0.7", label="inliers")
        view.fill(*outline, alpha=0.7, label="95% region")
        view.plot(*degrees_from_mean(truth), "k+", markersize=9, label="truth")
        view.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.indicate_inset_zoom(close_up, edgecolor="black")
    ax.set(title="folded by the symmetry", xlabel="turn about x (°)", ylabel="turn about y (°)")
    ax.legend(loc="upper right", fontsize=9, handlelength=1)


def main() -> None:
    options = output.parser(__doc__, "symmetric_object.png").parse_args()
    truth, guesses = simulate()

    def error(R: Any) -> str:
        return f"{np.degrees(symmetry.distance(R, truth, SQUARE)):.2f} degrees from the truth"

    print(f"the plain mean of {len(guesses)} guesses: {error(rotjax.karcher_mean(guesses))}")
    centres, shares = rotjax.modes(guesses, 4, threshold=THRESHOLD)
    for centre, share in zip(centres, shares):
        print(f"a mode with {share:3.0%} of them: {error(centre)}")

    kept = symmetry.distance(guesses, centres[0], SQUARE) < THRESHOLD
    mean = symmetry.mean(guesses, SQUARE, where=kept)
    print(f"the symmetric mean of {kept.sum()} inliers: {error(mean)}")
    folded = symmetry.nearest(guesses, mean, SQUARE)
    region = rotjax.confidence_region(folded, where=kept)
    semi_axes = np.degrees(np.sqrt(region.limit * np.linalg.eigvalsh(region.covariance)))
    print(f"its 95% region has semi-axes of {', '.join(f'{x:.2f}' for x in semi_axes)} degrees")

    picture = output.figure(9, 4)
    sphere = picture.add_subplot(1, 2, 1, projection="3d")
    rotjax.plot.frames(guesses, centres, sphere).set(title="guesses, and their four modes")
    nearest_truth = symmetry.nearest(truth, mean, SQUARE)
    draw_region(picture.add_subplot(1, 2, 2), region, folded[kept], nearest_truth)
    output.save(picture, options.output)


if __name__ == "__main__":
    main()
