"""Time rotjax beside its peers on the default JAX device, and write a table and a plot."""

import argparse
from pathlib import Path

import corners
import distributions
import hard_data
import jax
import overheads
import peers
import report
import sweep
import training
import uneven
import versus

WHOLE = {part.__name__: part.run for part in (training, corners, distributions)}
BY_FUNCTION = {part.__name__: part.run for part in (hard_data, uneven, overheads, sweep)}
PARTS = ["peers", *WHOLE, *BY_FUNCTION]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2**18, help="rotations in each job (2^18)")
    parser.add_argument("--rounds", type=int, default=7, help="turns for each library (7)")
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, help="which parts to run"
    )
    parser.add_argument(
        "--functions",
        nargs="+",
        help="such as quat.log; it does not narrow training, corners or distributions",
    )
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    if options.size < 64 or options.rounds < 1:
        parser.error("--size must be at least 64 and --rounds at least 1")
    options.output.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    if not peers.ON_TORCH:
        report.progress("RoMa or PyTorch is not installed, so RoMa is left out")

    text = "# Speed\n\n" + report.setting()
    if "peers" in options.only:
        results = versus.run(options.size, options.rounds, options.functions)
        versus.draw(results, str(options.output / "speed.png"))
        text += versus.tables(results)
    for name in filter(options.only.__contains__, WHOLE):
        text += WHOLE[name](options.size, options.rounds)
    for name in filter(options.only.__contains__, BY_FUNCTION):
        text += BY_FUNCTION[name](options.size, options.rounds, options.functions)
    (options.output / "speed.md").write_text(text, encoding="utf-8")
    print(text)
    report.progress(f"written to {options.output}")


if __name__ == "__main__":
    main()
