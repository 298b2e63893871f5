"""Where the examples put their pictures."""

import argparse
import sys
from pathlib import Path
from typing import Any

try:
    import matplotlib.pyplot as plt
except ImportError:
    sys.exit(f"error: this example draws, so run: {sys.executable} -m pip install matplotlib")


def parser(description: str | None, default: str) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--output", default=default, help=f"the picture to write ({default})")
    return result


def figure(width: float, height: float) -> Any:
    return plt.figure(figsize=(width, height), layout="constrained")


def save(picture: Any, path: str) -> None:
    try:
        picture.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        sys.exit(f"error: cannot write {path!r}: {error}")
    print(f"the picture is in {Path(path).resolve()}")
