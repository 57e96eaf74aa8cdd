"""Shrink the pictures that the demos have drawn in out/ into docs/images. Run by make gallery."""

import sys
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
LARGEST = (1200, 900)


def shrink(source: Path, target: Path) -> None:
    with Image.open(source) as drawn:
        picture = drawn.convert("RGB")
    picture.thumbnail(LARGEST, Image.Resampling.LANCZOS)
    picture.quantize(256, dither=Image.Dither.NONE).save(target, optimize=True)


if __name__ == "__main__":
    names = sys.argv[1:] or sorted(demo.stem for demo in (ROOT / "demos").glob("*.py"))
    for name in names:
        shrink(ROOT / "out" / name / f"{name}.png", ROOT / "docs" / "images" / f"{name}.png")
