import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference as ref
from matplotlib.colors import to_rgb
from reference import close
from scipy import stats
from scipy.spatial.transform import Rotation

import rotjax


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_frames_draws_the_mean_and_leaves_out_bad_samples(rng):
    R, mean = ref.cloud(rng, 2, 5), ref.uniform(rng)
    R[0, 0], R[1, 1] = np.nan, -R[1, 1]
    ax = rotjax.plot.frames(R, mean)
    assert [len(dots.get_offsets()) for dots in ax.collections[1:]] == [8, 8, 8]
    tips = np.array([line.get_data_3d() for line in ax.lines])[..., 1]
    close(tips / np.linalg.norm(tips, axis=1, keepdims=True), mean.T, 1e-14)
    with pytest.raises(ValueError, match="3d"):
        rotjax.plot.frames(R, ax=plt.figure().add_subplot())


def test_iso_error_contours_lie_at_their_error():
    contours = rotjax.plot.iso_error(1.0).collections[0]
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        tilt, excess = np.radians(path.vertices.T)
        estimate = ref.exp((1 + excess)[:, None] * np.c_[np.sin(tilt), 0 * tilt, np.cos(tilt)])
        close(np.degrees(ref.angle_between(ref.about_z(1.0), estimate)), level, 0.05)
    with pytest.raises(ValueError, match="radians"):
        rotjax.plot.iso_error(40)


def test_density_puts_its_dots_round_the_mode_and_a_ring_at_the_truth():
    mode = Rotation.from_euler("ZYX", [1.0, -0.5, 2.0]).as_matrix()
    ax = rotjax.plot.density(lambda R: 50 * (np.asarray(R) * mode).sum((1, 2)), mode, n=100_000)
    dots, ring = ax.collections
    angles = np.c_[dots.get_offsets() * [1, -1], np.radians(dots.get_array())]
    exponents = 50 * (Rotation.from_euler("ZYX", angles).as_matrix() * mode).sum((1, 2))
    close(dots.get_sizes() / dots.get_sizes().max(), np.exp(exponents - exponents.max()), 1e-9)
    close(300 - 2 * exponents.min(), stats.chi2(3).ppf(0.99), 0.5)
    close(ring.get_offsets(), [[1.0, 0.5]], 1e-12)
    close(ring.get_edgecolors(), dots.to_rgba(np.degrees([2.0])), 0)


def test_density_thins_a_wide_one_evenly_and_refuses_nonsense():
    dots = rotjax.plot.density(lambda R: np.zeros(len(R)), n=100_000).collections[0]
    assert 2500 <= len(dots.get_offsets()) <= 5000
    for values in (dots.get_offsets()[:, 0] / np.pi, np.sin(dots.get_offsets()[:, 1])):
        assert stats.kstest(values, stats.uniform(-1, 2).cdf).statistic < 0.03
    for bad in (lambda R: R, lambda R: np.full(len(R), np.nan)):
        with pytest.raises(ValueError, match="`log_prob` must return"):
            rotjax.plot.density(bad, n=100_000)


def test_no_spoke_hides_another_that_it_lies_on():
    ax = rotjax.plot.frames(np.eye(3), rotjax.symmetry.group("O"))
    ax.get_legend().remove()
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[..., :3].reshape(-1, 3)
    for color in ("tab:red", "tab:green", "tab:blue"):
        assert (np.abs(pixels / 255 - to_rgb(color)).max(1) < 0.15).sum() > 200
