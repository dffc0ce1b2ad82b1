// Draws a digit as thick, as large and as centred as in MNIST.

import { at, boundsAbove, centreOfMass, clamp, extent, longerSide, planeOf } from "./digit-planes.js";

/** @typedef {import("./digit-planes.js").Plane} Plane */

const MASK_SIDE = 100;
const STROKE_WIDTH = 0.13;
const OUTLINE_PER_LENGTH = 1.8;
const BOX = 20 / 28;
export const CENTRE = 14.5 / 28;

/** 1 on the strokes and 0 elsewhere. A small digit is enlarged first. @type {(ink: Plane) => Plane} */
export function strokeMask(ink) {
  // An odd factor keeps a sample on the centre of every pixel, so no stroke is lost.
  const factor = Math.ceil(MASK_SIDE / longerSide(ink)) | 1;
  return planeOf(ink.width * factor, ink.height * factor, (column, row) => {
    const u = (column + 0.5) / factor - 0.5;
    const v = (row + 0.5) / factor - 0.5;
    const x = Math.floor(u);
    const y = Math.floor(v);
    /** @type {(line: number) => number} */
    const along = (line) => at(ink, x, line) * (1 - (u - x)) + at(ink, x + 1, line) * (u - x);
    return Number(along(y) * (1 - (v - y)) + along(y + 1) * (v - y) >= 1);
  });
}

/** Widens thin strokes to MNIST's usual width. @type {(mask: Plane) => Plane} */
export function thicken(mask) {
  const outline = [];
  let area = 0;
  for (let y = 0; y < mask.height; y++) {
    for (let x = 0; x < mask.width; x++) {
      if (at(mask, x, y) === 0) continue;
      area += 1;
      if (at(mask, x - 1, y) + at(mask, x + 1, y) + at(mask, x, y - 1) + at(mask, x, y + 1) < 4) outline.push([x, y]);
    }
  }
  const width = (OUTLINE_PER_LENGTH * area) / outline.length;
  const missing = (STROKE_WIDTH * extent(boundsAbove(mask, 0)) - width) / (1 - STROKE_WIDTH);
  const radius = Math.max(Math.round(missing / 2), 0);
  const thick = planeOf(mask.width + 2 * radius, mask.height + 2 * radius, (x, y) => at(mask, x - radius, y - radius));
  for (let dy = -radius; dy <= radius; dy++) {
    const half = Math.floor(Math.sqrt(radius * radius + radius - dy * dy));
    for (const [x, y] of outline) {
      const centre = (y + radius + dy) * thick.width + x + radius;
      thick.values.fill(1, centre - half, centre + half + 1);
    }
  }
  return thick;
}

/**
 * Averages each row into `count` cells of width `step` that begin at `origin`, and transposes.
 * @type {(plane: Plane, origin: number, step: number, count: number) => Plane}
 */
function resampleRows(plane, origin, step, count) {
  return planeOf(plane.height, count, (y, cell) => {
    const from = origin + cell * step;
    const to = from + step;
    let sum = 0;
    for (let x = Math.max(Math.floor(from), 0); x < Math.min(to, plane.width); x++) {
      sum += at(plane, x, y) * (Math.min(x + 1, to) - Math.max(x, from));
    }
    return sum / step;
  });
}

/** Fits the digit into MNIST's box and centres its mass. @type {(mask: Plane, width: number, height: number) => Uint8Array} */
export function place(mask, width, height) {
  const { left, top, right, bottom } = boundsAbove(mask, 0);
  const step = Math.max((right - left) / width, (bottom - top) / height) / BOX;
  const [x, y] = centreOfMass(mask);
  const originX = clamp(x - CENTRE * width * step, right - width * step, left);
  const originY = clamp(y - CENTRE * height * step, bottom - height * step, top);
  const placed = resampleRows(resampleRows(mask, originX, step, width), originY, step, height);
  return Uint8Array.from(placed.values, (value) => Math.round(255 * value));
}
