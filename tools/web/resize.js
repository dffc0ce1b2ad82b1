// Stretches, crops or pads an image to a model's size, with Pillow's filters.

import { placedSize } from "./placement.js";
import { yieldIfDue } from "./yield.js";

/** @typedef {import("./model.js").Preprocessing} Preprocessing */
/** @typedef {{first: number, weights: number[]}} Taps The weights of consecutive source pixels in one resized pixel. */

/** Pillow rounds its weights to this step, which decides the pixels that lie halfway between two bytes. */
const WEIGHT_STEP = 2 ** -22;

const sinc = (/** @type {number} */ x) => (x === 0 ? 1 : Math.sin(Math.PI * x) / (Math.PI * x));

/** @type {Record<"bilinear" | "bicubic" | "lanczos", {support: number, weight: (distance: number) => number}>} */
const FILTERS = {
  bilinear: { support: 1, weight: (x) => 1 - x },
  bicubic: { support: 2, weight: (x) => (x < 1 ? (1.5 * x - 2.5) * x * x + 1 : -0.5 * (((x - 5) * x + 8) * x - 4)) },
  lanczos: { support: 3, weight: (x) => sinc(x) * sinc(x / 3) },
};

/**
 * One channel of an image at the model's size. Only the pixels that are kept are computed.
 * @param {{width: number, height: number}} image
 * @param {(at: number) => number} read Gives the channel's value at a pixel of the image.
 * @param {Preprocessing} preprocessing
 * @param {number} padding The value where the image does not reach.
 * @returns {Promise<Uint8Array>}
 */
export async function resizePlane(image, read, preprocessing, padding) {
  const { width, height } = preprocessing;
  const [resizedWidth, resizedHeight] = resizedSize(image, preprocessing);
  const columns = keptTaps(image.width, resizedWidth, width, preprocessing);
  const rows = keptTaps(image.height, resizedHeight, height, preprocessing);
  const [left, right] = span(columns.taps);
  const [top, bottom] = span(rows.taps);

  // Pillow filters the rows first, and rounds to bytes after each pass.
  const line = new Uint8Array(image.width);
  const narrowed = new Uint8Array((bottom - top) * columns.taps.length);
  for (let y = top; y < bottom; y++) {
    for (let x = left; x < right; x++) line[x] = read(y * image.width + x);
    columns.taps.forEach(({ first, weights }, x) => (narrowed[x * (bottom - top) + y - top] = filter(line, first, weights)));
    await yieldIfDue();
  }
  const plane = new Uint8Array(width * height).fill(padding);
  for (let x = 0; x < columns.taps.length; x++) {
    const corner = rows.margin * width + columns.margin + x;
    rows.taps.forEach(({ first, weights }, y) => (plane[corner + y * width] = filter(narrowed, x * (bottom - top) + first - top, weights)));
    await yieldIfDue();
  }
  return plane;
}

/**
 * The width and height of the whole image, before its middle is cut out.
 * @param {{width: number, height: number}} image
 * @param {Preprocessing} preprocessing
 * @returns {number[]}
 */
function resizedSize({ width, height }, preprocessing) {
  if (preprocessing.placement) return placedSize({ width, height }, preprocessing.placement, preprocessing);
  const frame = [preprocessing.width, preprocessing.height].map((side) => Math.floor(side / preprocessing.crop_fraction + 1e-9));
  if (preprocessing.resize === "stretch") return frame;
  const crops = preprocessing.resize === "crop";
  if (crops && preprocessing.width === preprocessing.height) {
    return [width, height].map((side) => Math.trunc((frame[0] * side) / Math.min(width, height)));
  }
  const ratio = (crops ? Math.min : Math.max)(width / frame[0], height / frame[1]);
  return [width, height].map((side) => Math.max(1, Math.round(side / ratio)));
}

/**
 * Along one axis, the taps of the middle `side` pixels out of `size`, and the padding before them if there are too few.
 * @param {number} source The image's length.
 * @param {number} size
 * @param {number} side
 * @param {Preprocessing} preprocessing
 */
function keptTaps(source, size, side, { crop_rounding: rounding, interpolation, placement }) {
  const excess = Math.max(0, size - side);
  const offset = Math.floor(excess / 2) + Number(rounding === "even" && excess % 4 === 3);
  const free = Math.max(0, side - size);
  const placedMargin = placement?.crop ? Math.ceil(free / 2) : 0;
  return {
    margin: placement ? placedMargin : Math.floor(free / 2),
    taps: Array.from({ length: Math.min(size, side) }, (_, at) => tapsAt(offset + at, source, size, interpolation)),
  };
}

/**
 * @param {number} at A pixel of the resized axis.
 * @param {number} source
 * @param {number} size
 * @param {Preprocessing["interpolation"]} interpolation
 * @returns {Taps}
 */
function tapsAt(at, source, size, interpolation) {
  const centre = ((at + 0.5) * source) / size;
  if (interpolation === "nearest") return { first: Math.floor(centre), weights: [1] };
  const { support, weight } = FILTERS[interpolation];
  // The filter widens with the reduction, so that it does not alias.
  const widening = Math.max(1, source / size);
  const first = Math.max(0, Math.trunc(centre - support * widening + 0.5));
  const end = Math.min(source, Math.trunc(centre + support * widening + 0.5));
  const weights = Array.from({ length: end - first }, (_, step) => weight(Math.abs(first + step + 0.5 - centre) / widening));
  const total = weights.reduce((sum, own) => sum + own);
  return { first, weights: weights.map((own) => Math.round(own / total / WEIGHT_STEP) * WEIGHT_STEP) };
}

/**
 * The first source pixel that `taps` read, and the one after the last.
 * @param {Taps[]} taps
 */
function span(taps) {
  const last = taps[taps.length - 1];
  return [taps[0].first, last.first + last.weights.length];
}

/**
 * @param {Uint8Array} values
 * @param {number} first
 * @param {number[]} weights
 */
function filter(values, first, weights) {
  let sum = 0;
  for (let step = 0; step < weights.length; step++) sum += weights[step] * values[first + step];
  return Math.min(255, Math.max(0, Math.round(sum)));
}
