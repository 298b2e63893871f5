import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference as ref
from reference import close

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
