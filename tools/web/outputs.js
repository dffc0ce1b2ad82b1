// From an output's values to classes, a mask or a picture, as the `strnn` command reads them.

import { place } from "./model.js";

/** @typedef {import("./model.js").Grid} Grid */

/** A picture is taken to use a range if this share of its values lies in it. */
const MOST = 0.98;
/** A mask whose values all lie in this range holds probabilities, whatever operator made them. Any other holds raw scores. */
const CHANCES = [-0.005, 1.005];

/**
 * The position of the winner in each row of `scores`.
 * @param {ArrayLike<number>} scores
 * @param {{length: number, stride: number, takes_last?: boolean}} rows
 * @returns {Uint32Array}
 */
export function winners(scores, { length, stride, takes_last: takesLast }) {
  return new Uint32Array(scores.length / length).map((_, row) => {
    const first = Math.floor(row / stride) * length * stride + (row % stride);
    let best = 0;
    for (let own = 1; own < length; own++) {
      const lead = scores[first + own * stride] - scores[first + best * stride];
      if (lead > 0 || (takesLast && lead === 0)) best = own;
    }
    return best;
  });
}

/**
 * The name of the class at `position` among an output's scores.
 * @param {import("./model.js").ShownOutput} output
 * @param {number} position
 */
export function className({ labels, pick }, position) {
  return labels[position] ?? `class ${pick?.classes[position] ?? position}`;
}

/**
 * Each pixel's class, and what names a class.
 * @param {import("./model.js").ShownOutput} output
 * @param {Grid} grid
 * @param {ArrayLike<number>} values
 * @returns {{classes: Uint32Array, name: (position: number) => string}}
 */
export function readMask(output, grid, values) {
  if (!output.pick && grid.channels === 1) {
    const names = ["background", output.labels.at(-1) ?? "foreground"];
    const cut = output.probabilities || Array.from(values).every((value) => value >= CHANCES[0] && value <= CHANCES[1]) ? 0.5 : 0;
    return { classes: new Uint32Array(values.length).map((_, at) => Number(values[at] > cut)), name: (position) => names[position] };
  }
  const rows = output.pick ?? { length: grid.channels, stride: place(grid, 0, 1) };
  return { classes: winners(values, rows), name: (position) => className(output, position) };
}

/**
 * A picture's values as bytes. A model does not say which range it uses, so that is told from the values.
 * @param {ArrayLike<number>} values
 * @returns {Uint8ClampedArray}
 */
export function readPicture(values) {
  const all = new Float64Array(values);
  let least = Infinity;
  let largest = -Infinity;
  for (const value of all) {
    least = Math.min(least, value);
    largest = Math.max(largest, value);
  }
  const mostlyWithin = (/** @type {number} */ low, /** @type {number} */ high) =>
    all.reduce((count, value) => count + Number(value >= low && value <= high), 0) >= MOST * all.length;
  const between = (/** @type {number} */ black, /** @type {number} */ white) =>
    new Uint8ClampedArray(all.length).map((_, at) => Math.round((all[at] - black) * (255 / (white - black))));
  if (mostlyWithin(-0.1, 1.1)) return between(0, 1);
  if (mostlyWithin(-1.1, 1.1)) return between(-1, 1);
  if (largest > 32 && mostlyWithin(-16, 272)) return between(0, 255);
  return between(least, largest);
}
