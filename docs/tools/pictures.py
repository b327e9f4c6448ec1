"""Draw the pictures of the manual into docs/images. Name some pictures to draw only those."""

import argparse
import io

import guides
import reproductions
from canvas import DOCS
from matplotlib import pyplot
from PIL import Image

PICTURES = guides.PICTURES | reproductions.PICTURES


def save(figure, name):
    """Write a PNG in 128 colours, which takes about a third of the space."""
    figure.savefig(full := io.BytesIO(), format="png", dpi=110)
    image = (
        Image.open(full)
        .convert("RGB")
        .quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )
    image.save(DOCS / "images" / f"{name}.png", optimize=True)
    pyplot.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", choices=list(PICTURES), metavar="name", help=", ".join(PICTURES)
    )
    for name in parser.parse_args().names or PICTURES:
        save(PICTURES[name](), name)
        print(name, flush=True)
