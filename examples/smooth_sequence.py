"""Smooth a simulated noisy sequence with outliers, or the orientations in a trajectory."""

from typing import Any

import files
import numpy as np
import output

import rotjax
from rotjax import io

KERNEL = np.hanning(33)[1:-1]
METHODS = {"karcher": "Karcher mean", "median": "median"}


def simulate(count: int = 600) -> tuple[io.Trajectory, np.ndarray]:
    """Noisy poses, and the true rotations."""
    rng = np.random.default_rng(0)
    times = np.linspace(0, 12, count)
    truth = rotjax.exp(np.stack([np.sin(times), 0.2 * times - 1, np.cos(0.7 * times)], -1))
    noise = rng.normal(size=(count, 3)) * np.where(rng.random((count, 1)) < 0.05, 0.8, 0.05)
    poses = rotjax.rigid.from_parts(rotjax.compose(truth, rotjax.exp(noise)), np.zeros(3))
    return io.Trajectory(0, times, np.asarray(poses)), np.asarray(truth)


def smooth_in_time(times: np.ndarray, R: np.ndarray, usable: np.ndarray, method: Any) -> np.ndarray:
    """A window counts samples, so gaps in the recording are filled with masked ones."""
    steps = np.diff(times, prepend=times[0])
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1
    slots = np.cumsum(np.clip(np.abs(steps) / usual, 1, len(KERNEL)).round().astype(int)) - 1
    padded, present = np.zeros((slots[-1] + 1, 3, 3)), np.zeros(slots[-1] + 1, bool)
    padded[slots], present[slots] = R, usable
    return np.asarray(rotjax.smooth(padded, KERNEL, where=present, method=method))[slots]


def main() -> None:
    parser = output.parser(__doc__, "smooth_sequence.png")
    parser.add_argument("path", nargs="?", help="a TUM, EuRoC or KITTI trajectory")
    parser.add_argument(
        "--save", help="a TUM file for the smoothed poses; positions stay as they are"
    )
    parser.add_argument("--method", choices=METHODS, default="karcher", help="to save (karcher)")
    options = parser.parse_args()
    files.refuse_to_overwrite(options)
    if options.path is None:
        trajectory, truth = simulate()
        usable = np.ones(len(truth), bool)
    else:
        (trajectory, usable), truth = files.read_trajectory(options.path), None
    times, R = trajectory.times, trajectory.poses[:, :3, :3]
    baseline, baseline_name = (R, "the measurements") if truth is None else (truth, "the truth")

    print(f"smoothing {len(times):,} rotations over {len(KERNEL)} samples", flush=True)
    curves = {"measured": R} | {
        name: smooth_in_time(times, R, usable, method) for method, name in METHODS.items()
    }
    poses = trajectory.poses.copy()
    poses[usable, :3, :3] = curves[METHODS[options.method]][usable]
    files.save(io.write_trajectory, options.save, trajectory._replace(poses=poses))

    picture = output.figure(10, 8)
    *components, bottom = picture.subplots(5, sharex=True)
    anchor = np.asarray(rotjax.to_quat(R[usable][0]))
    for (name, curve), color in zip(curves.items(), ("0.7", "tab:blue", "tab:orange")):
        q = np.asarray(rotjax.quat.unwrap(rotjax.to_quat(curve)))
        q = q if q[usable][0] @ anchor >= 0 else -q
        for ax, values, label in zip(components, q.T, "xyzw"):
            ax.plot(times, values, color=color, linewidth=1, label=name)
            ax.set_ylabel(f"quaternion {label}")
        if curve is not baseline:
            gap = np.degrees(np.asarray(rotjax.distance(curve, baseline)))
            bottom.plot(times, gap, color=color, linewidth=1)
            print(f"{name:13} is on average {np.nanmean(gap):.2f} degrees from {baseline_name}")
    components[0].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    bottom.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    bottom.yaxis.set_major_formatter("{x:g}")
    bottom.set(xlabel="time (s)", ylabel=f"degrees from\n{baseline_name}", ylim=(0, None))
    output.save(picture, options.output)


if __name__ == "__main__":
    main()
