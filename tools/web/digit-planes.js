// Planes of one number a pixel, and the filters that digit.js applies to them.

/** @typedef {{width: number, height: number, values: Float32Array}} Plane One number a pixel, row by row. */
/** @typedef {{left: number, top: number, right: number, bottom: number}} Bounds Right and bottom are exclusive. */

/** @type {(width: number, height: number, value: (x: number, y: number) => number) => Plane} */
export function planeOf(width, height, value) {
  const values = new Float32Array(width * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) values[y * width + x] = value(x, y);
  }
  return { width, height, values };
}

/** The value of a pixel, which is 0 outside the plane. @type {(plane: Plane, x: number, y: number) => number} */
export const at = ({ width, height, values }, x, y) => (x >= 0 && y >= 0 && x < width && y < height ? values[y * width + x] : 0);

/** The value of a pixel, or of the nearest one inside the plane. @type {(plane: Plane, x: number, y: number) => number} */
export const nearest = (plane, x, y) => at(plane, clamp(x, 0, plane.width - 1), clamp(y, 0, plane.height - 1));

/** @type {(plane: Plane, change: (value: number) => number) => Plane} */
export const map = (plane, change) => ({ ...plane, values: plane.values.map(change) });

/** @type {(a: Plane, b: Plane, merge: (a: number, b: number) => number) => Plane} */
export const combine = (a, b, merge) => ({ ...a, values: a.values.map((value, i) => merge(value, b.values[i])) });

/** @type {(plane: Plane) => Plane} */
export const transpose = (plane) => planeOf(plane.height, plane.width, (x, y) => at(plane, y, x));

/** @type {(plane: Plane) => number} */
export const longerSide = (plane) => Math.max(plane.width, plane.height);

/** @type {(value: number, low: number, high: number) => number} */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Estimated from at most about 8,000 of the values. @type {(values: ArrayLike<number>, share: number) => number} */
export function quantile(values, share) {
  const stride = Math.floor(values.length / 4096) | 1;
  const sorted = new Float32Array(Math.ceil(values.length / stride));
  for (let i = 0; i < sorted.length; i++) sorted[i] = values[i * stride];
  sorted.sort();
  return sorted[Math.floor((sorted.length - 1) * share)] ?? 0;
}

/** @type {(plane: Plane) => [number, number]} */
export function centreOfMass({ width, values }) {
  let mass = 0;
  let across = 0;
  let down = 0;
  values.forEach((value, index) => {
    mass += value;
    across += value * ((index % width) + 0.5);
    down += value * (Math.floor(index / width) + 0.5);
  });
  return [across / mass, down / mass];
}

/** @type {(pixels: number[], width: number) => Bounds} */
export function boundsOf(pixels, width) {
  const bounds = { left: Infinity, top: Infinity, right: 0, bottom: 0 };
  for (const pixel of pixels) {
    bounds.left = Math.min(bounds.left, pixel % width);
    bounds.top = Math.min(bounds.top, Math.floor(pixel / width));
    bounds.right = Math.max(bounds.right, (pixel % width) + 1);
    bounds.bottom = Math.max(bounds.bottom, Math.floor(pixel / width) + 1);
  }
  return bounds;
}

/** @type {(plane: Plane, threshold: number) => Bounds} */
export const boundsAbove = ({ width, values }, threshold) => boundsOf([...values.keys()].filter((i) => values[i] > threshold), width);

/** @type {(bounds: Bounds) => number} */
export const extent = ({ left, top, right, bottom }) => Math.max(right - left, bottom - top, 0);

/** @type {(a: Bounds, b: Bounds) => number} */
export const gap = (a, b) => Math.max(a.left - b.right, b.left - a.right, a.top - b.bottom, b.top - a.bottom, 0);

// Filters

/** A 3x3 binomial blur. @type {(plane: Plane) => Plane} */
export function smooth(plane) {
  /** @type {(rows: Plane) => Plane} */
  const pass = (rows) =>
    planeOf(rows.height, rows.width, (y, x) => {
      const sides = at(rows, Math.max(x - 1, 0), y) + at(rows, Math.min(x + 1, rows.width - 1), y);
      return sides / 4 + at(rows, x, y) / 2;
    });
  return pass(pass(plane));
}

/** The maximum along each row within `radius`, transposed. @type {(plane: Plane, radius: number) => Plane} */
function dilateRows({ width, height, values }, radius) {
  const result = new Float32Array(values.length);
  const queue = new Int32Array(width);
  for (let y = 0; y < height; y++) {
    const row = values.subarray(y * width, (y + 1) * width);
    let head = 0;
    let tail = 0;
    for (let x = 0; x < width + radius; x++) {
      if (x < width) {
        while (tail > head && row[queue[tail - 1]] <= row[x]) tail--;
        queue[tail++] = x;
      }
      if (queue[head] + 2 * radius < x) head++;
      if (x >= radius) result[(x - radius) * height + y] = row[queue[head]];
    }
  }
  return { width: height, height: width, values: result };
}

/** Morphological closing: fills every valley narrower than the window. @type {(plane: Plane, radius: number) => Plane} */
export function close(plane, radius) {
  for (let pass = 0; pass < 2; pass++) {
    plane = dilateRows(dilateRows(plane, radius), radius);
    for (let i = 0; i < plane.values.length; i++) plane.values[i] = -plane.values[i];
  }
  return plane;
}
