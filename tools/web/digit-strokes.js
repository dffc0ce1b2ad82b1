// Finds the strokes that make up the digit.

import { at, boundsOf, extent, gap, longerSide, nearest, planeOf, quantile } from "./digit-planes.js";

/** @typedef {import("./digit-planes.js").Plane} Plane */
/** @typedef {import("./digit-planes.js").Bounds} Bounds */
/** @typedef {import("./digit-paper.js").Ink} Ink */
/** @typedef {{score: number, strokeWidth: number, touchesFrame: boolean, isPatch: boolean}} Outline */
/** @typedef {{pixels: number[], bounds: Bounds} & Outline} Component Connected ink. */
/** @typedef {{ink: Plane, score: number}} Digit Cropped ink, scaled so that a stroke's edge is 1. */

const LINK = 2;
const MOST_OPEN = 0.2;
const SOFTEST_EDGE = 0.05;
const SOFTEST_EDGE_AT_FRAME = 0.3;
const NOISE_CONTRAST = 0.7;
const SCORE_AT_FRAME = 0.7;
const RANK_AT_FRAME = 0.25;
const MOST_INTERIOR = 0.16;
const SMALLEST_PATCH = 48;
const LINE_ELONGATION = 4;
const LOWEST_THRESHOLD = 0.7;
const FEWEST_PIXELS = 4;
const WIDEST_STROKE = 3;
const SMALLEST_DIGIT = 0.03;
const FLATTEST_DIGIT = 5;
const SMALLEST_STROKE = 0.15;
const WIDEST_GAP = 0.35;
const STROKE_THRESHOLD = 0.35;

/** @type {(ink: Ink, pixels: number[], share: number) => number} */
const densityQuantile = (ink, pixels, share) => quantile(pixels.map((pixel) => ink.density.values[pixel]), share);

/** The components that could be pen strokes, the best one first. @type {(ink: Ink, threshold: number) => Component[]} */
function findStrokes(ink, threshold) {
  const { width, height, values } = ink.density;
  const seen = new Uint8Array(values.length);
  const strokes = [];
  for (let seed = 0; seed < values.length; seed++) {
    if (seen[seed] || values[seed] <= threshold) continue;
    seen[seed] = 1;
    const pixels = [seed];
    for (const pixel of pixels) {
      const column = pixel % width;
      const row = Math.floor(pixel / width);
      for (let y = Math.max(row - LINK, 0); y < Math.min(row + LINK + 1, height); y++) {
        for (let x = Math.max(column - LINK, 0); x < Math.min(column + LINK + 1, width); x++) {
          const next = y * width + x;
          if (seen[next] || values[next] <= threshold) continue;
          seen[next] = 1;
          pixels.push(next);
        }
      }
    }
    const bounds = boundsOf(pixels, width);
    const outline = outlineOfStroke(ink, pixels, bounds, threshold);
    if (outline) strokes.push({ pixels, bounds, ...outline });
  }
  /** @type {(outline: Outline) => number} */
  const rank = ({ score, touchesFrame }) => score * (touchesFrame ? RANK_AT_FRAME : 1);
  strokes.sort((a, b) => rank(b) - rank(a));
  const best = strokes.find((stroke) => !stroke.isPatch);
  return best ? [best, ...strokes.filter((stroke) => stroke !== best)] : [];
}

const DIRECTIONS = [[-1, 0], [1, 0], [0, -1], [0, 1]];

/**
 * Measures a component, or returns null for a shadow, a table or noise.
 * @type {(ink: Ink, pixels: number[], bounds: Bounds, threshold: number) => Outline | null}
 */
function outlineOfStroke(ink, pixels, bounds, threshold) {
  const { page, paper, density } = ink;
  const { width, height } = density;
  let length = 0;
  let open = 0;
  let contrast = 0;
  let touchesFrame = false;
  for (const pixel of pixels) {
    const x = pixel % width;
    const y = Math.floor(pixel / width);
    for (const [dx, dy] of DIRECTIONS) {
      if (x + dx < 0 || y + dy < 0 || x + dx >= width || y + dy >= height) {
        touchesFrame = true;
      } else if (at(density, x + dx, y + dy) <= threshold) {
        length += 1;
        const jump = Math.abs(paper.values[pixel] - nearest(paper, x + 2 * dx, y + 2 * dy));
        const darkest = Math.min(page.values[pixel], nearest(page, x - 2 * dx, y - 2 * dy));
        if (jump > (paper.values[pixel] - darkest) / 2) {
          open += 1;
        } else {
          const inside = Math.max(at(density, x, y), at(density, x - dx, y - dy), at(density, x - 2 * dx, y - 2 * dy));
          contrast += inside - at(density, x + 2 * dx, y + 2 * dy);
        }
      }
    }
  }
  const score = contrast - NOISE_CONTRAST * ink.floor * length;
  if (score <= 0 || open > MOST_OPEN * length) return null;
  const softest = touchesFrame ? SOFTEST_EDGE_AT_FRAME : SOFTEST_EDGE;
  if (contrast < softest * densityQuantile(ink, pixels, 0.9) * length) return null;
  const isTable = pixels.reduce((sum, pixel) => sum + paper.values[pixel], 0) / pixels.length < ink.dimmest;
  const shorterSide = Math.min(bounds.right - bounds.left, bounds.bottom - bounds.top);
  const isLine = ink.isRuled && extent(bounds) > LINE_ELONGATION * shorterSide;
  if (touchesFrame && (isTable || isLine)) return null;
  return {
    score: touchesFrame ? SCORE_AT_FRAME * score : score,
    strokeWidth: (2 * pixels.length) / length,
    touchesFrame,
    isPatch: isPatch(density, pixels, bounds, threshold),
  };
}

/**
 * Whether much of the component is over a third of its size thick, like a sheet on a dark table.
 * @type {(density: Plane, pixels: number[], bounds: Bounds, threshold: number) => boolean}
 */
function isPatch(density, pixels, bounds, threshold) {
  if (extent(bounds) < SMALLEST_PATCH) return false;
  const reach = Math.floor(extent(bounds) / 6);
  const steps = [-reach, 0, reach];
  const interior = pixels.filter((pixel) => {
    const x = pixel % density.width;
    const y = Math.floor(pixel / density.width);
    return steps.every((dy) => steps.every((dx) => at(density, x + dx, y + dy) > threshold));
  });
  return interior.length > MOST_INTERIOR * pixels.length;
}

/** The best stroke, joined with the strokes near it. @type {(strokes: Component[], width: number) => Component} */
function group([digit, ...others], width) {
  for (;;) {
    const size = extent(digit.bounds);
    const { bounds, strokeWidth } = digit;
    /** @type {(stroke: Component) => boolean} */
    const belongs = (stroke) => {
      const length = extent(stroke.bounds);
      const isNear = gap(stroke.bounds, bounds) <= Math.min(WIDEST_GAP * size, length);
      return isNear && length >= SMALLEST_STROKE * size && stroke.strokeWidth <= WIDEST_STROKE * strokeWidth;
    };
    const near = others.filter(belongs);
    if (near.length === 0) return digit;
    others = others.filter((stroke) => !belongs(stroke));
    const pixels = [digit, ...near].flatMap((stroke) => stroke.pixels);
    const score = near.reduce((sum, stroke) => sum + stroke.score, digit.score);
    digit = { ...digit, pixels, bounds: boundsOf(pixels, width), score };
  }
}

/** @type {(ink: Ink) => Digit | null} */
export function findDigit(ink) {
  const { density } = ink;
  // The first pass only learns how dense this pen's ink is.
  const [strongest] = findStrokes(ink, ink.floor);
  if (!strongest) return null;
  const peak = densityQuantile(ink, strongest.pixels, 0.95);
  const lowest = LOWEST_THRESHOLD * ink.floor;
  if (peak < 2 * lowest) return null;
  const threshold = Math.max(STROKE_THRESHOLD * peak, lowest);
  const strokes = findStrokes(ink, threshold);
  if (strokes.length === 0) return null;
  const { pixels, bounds, score } = group(strokes, density.width);
  const { left, top, right, bottom } = bounds;
  if (extent(bounds) < Math.max(SMALLEST_DIGIT * longerSide(density), FEWEST_PIXELS)) return null;
  if (right - left > FLATTEST_DIGIT * (bottom - top)) return null;
  // A pixel of margin keeps the strokes' soft edges.
  const crop = planeOf(right - left + 2, bottom - top + 2, () => 0);
  for (const pixel of pixels) {
    for (let y = Math.floor(pixel / density.width) - 1; y <= Math.floor(pixel / density.width) + 1; y++) {
      for (let x = (pixel % density.width) - 1; x <= (pixel % density.width) + 1; x++) {
        crop.values[(y + 1 - top) * crop.width + x + 1 - left] = at(density, x, y) / threshold;
      }
    }
  }
  return { ink: crop, score };
}
