// Turns a photo, scan or drawing of one handwritten digit into an MNIST sample.
// With the digit-*.js files it follows tools/inputs/src/digit/ step for step, where the constants are
// explained. Change both together.

import { CENTRE, place, strokeMask, thicken } from "./digit-drawing.js";
import { eraseRuling, measureInk, pages, surroundingsOf } from "./digit-paper.js";
import { boundsAbove, centreOfMass, close, combine, longerSide, map, planeOf, quantile } from "./digit-planes.js";
import { findDigit } from "./digit-strokes.js";

/** @typedef {import("./digit-strokes.js").Digit} Digit */
/** @typedef {import("./digit-paper.js").Picture} Picture */

const LIGHTEST_BACKGROUND = 16;
const FAINTEST_EDGE = 32;
const DIMMEST_PEAK = 160;
const SIZES = { from: 0.55, to: 0.83 };
const FURTHEST_OFF_CENTRE = 0.08;
const WINDOW_DIVISORS = [7, 32];
const CLEARLY_BETTER = 1.15;

/**
 * Finds the digit and draws it white on black, sized and centred as in MNIST.
 * @param {Picture} picture
 * @param {number} outWidth
 * @param {number} outHeight
 * @returns {Uint8Array | null} Greys row by row, or null when the picture holds no ink.
 */
export function extractDigit(picture, outWidth, outHeight) {
  if (picture.width * picture.height * outWidth * outHeight === 0) return null;
  if (picture.width === outWidth && picture.height === outHeight) {
    const sample = asSample(picture);
    if (sample) return sample;
  }
  /** @type {Digit | null} */
  let best = null;
  for (const page of pages(picture)) {
    const surroundings = surroundingsOf(page);
    let isRuled = false;
    for (const divisor of WINDOW_DIVISORS) {
      const radius = Math.max(Math.floor(longerSide(page) / divisor), 2);
      const paper = combine(close(page, radius), surroundings, Math.min);
      const ink = eraseRuling(measureInk(page, paper));
      isRuled ||= ink.isRuled;
      const digit = findDigit(ink);
      if (digit && (!best || digit.score > CLEARLY_BETTER * best.score)) best = digit;
    }
    // The paper between dark lines would pass for light ink.
    if (isRuled) break;
  }
  return best && place(thicken(strokeMask(best.ink)), outWidth, outHeight);
}

/** ITU-R 601 luma. @type {(red: number, green: number, blue: number) => number} */
const luma = (red, green, blue) => Math.floor((299 * red + 587 * green + 114 * blue + 500) / 1000);

/** The picture's greys, white on black, if it is laid out like MNIST. @type {(picture: Picture) => Uint8Array | null} */
function asSample({ data, width, height }) {
  let greys = planeOf(width, height, (x, y) => {
    const i = 4 * (y * width + x);
    return luma(data[i], data[i + 1], data[i + 2]);
  });
  if (quantile(greys.values, 0.5) > 127) greys = map(greys, (grey) => 255 - grey);
  const isDark = quantile(greys.values, 0.5) <= LIGHTEST_BACKGROUND;
  const isBright = greys.values.some((grey) => grey > DIMMEST_PEAK);
  const bounds = boundsAbove(greys, FAINTEST_EDGE);
  const size = Math.max((bounds.right - bounds.left) / width, (bounds.bottom - bounds.top) / height);
  const [x, y] = centreOfMass(greys);
  const isCentred = [x / width, y / height].every((centre) => Math.abs(centre - CENTRE) < FURTHEST_OFF_CENTRE);
  return isDark && isBright && isCentred && size >= SIZES.from && size < SIZES.to ? Uint8Array.from(greys.values) : null;
}
