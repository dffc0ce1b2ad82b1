"""Draws the sample digits beside this script: python datasets/samples/draw.py (needs numpy and Pillow)."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

Point = tuple[float, float]
Stroke = list[Point]

# Strokes are laid out on MNIST's grid of 28 x 28, where a digit fills the central 20 x 20.
GRID = 28
OVERSAMPLING = 8
PEN_RADIUS = 1.2


def arc(x: float, y: float, x_radius: float, y_radius: float, start: float, end: float) -> Stroke:
    """Part of an ellipse, with angles in degrees, clockwise from three o'clock."""
    angles = np.radians(np.linspace(start, end, 48))
    return [(x + x_radius * float(np.cos(angle)), y + y_radius * float(np.sin(angle))) for angle in angles]


DIGITS: dict[str, list[Stroke]] = {
    "zero": [arc(14, 14, 5.5, 8.5, 0, 360)],
    "one": [[(15.5, 5), (13, 23)]],
    "two": [[*arc(13.5, 10, 5, 4.5, 200, 400), (8, 22), (21, 21.5)]],
    "three": [arc(13, 9.5, 5, 4, 210, 450), arc(13, 18, 6, 4.5, 270, 510)],
    "four": [[(10, 5.5), (7.5, 15.5), (20.5, 15)], [(17.5, 5.5), (16, 23.5)]],
    "five": [[(20, 5.5), (11, 6), *arc(13, 17.5, 6, 5, 240, 510)]],
    "six": [arc(18, 17, 9, 12.5, 262, 180), arc(14, 17.5, 5, 4.5, 0, 360)],
    "seven": [[(7, 7.5), (20, 7), (12, 24.5)]],
    "eight": [arc(14.5, 9.5, 4.3, 4, 0, 360), arc(13.5, 18.3, 5, 4.6, 0, 360)],
    "nine": [arc(13.5, 10.5, 4.8, 4.3, 0, 360), [(18.4, 9), (16, 24.5)]],
}


def coverage(strokes: list[Stroke], side: int) -> Image.Image:
    """How much of each pixel the pen covers."""
    canvas = Image.new("L", (side * OVERSAMPLING, side * OVERSAMPLING))
    pen = ImageDraw.Draw(canvas)
    unit = side * OVERSAMPLING / GRID
    for stroke in strokes:
        points = [(x * unit, y * unit) for x, y in stroke]
        pen.line(points, fill=255, width=round(2 * PEN_RADIUS * unit))
        for point in points:
            pen.circle(point, PEN_RADIUS * unit, fill=255)
    return canvas.reduce(OVERSAMPLING)


def on_paper(strokes: list[Stroke], side: int) -> Image.Image:
    """Blue ink on greyish paper that is lit from above, as in a photograph."""
    light = np.linspace(1.0, 0.8, side)[:, None, None]
    paper = Image.fromarray((light * np.full((side, side, 3), (226, 222, 210))).astype(np.uint8))
    return Image.composite(Image.new("RGB", paper.size, (32, 40, 92)), paper, coverage(strokes, side))


def main() -> None:
    for digit, (name, strokes) in enumerate(DIGITS.items()):
        picture = coverage(strokes, GRID) if digit % 2 else on_paper(strokes, 5 * GRID)
        picture.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


if __name__ == "__main__":
    main()
