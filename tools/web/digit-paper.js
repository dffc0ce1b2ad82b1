// Tells ink from paper, and erases ruled lines.

import { at, close, combine, longerSide, map, planeOf, quantile, smooth, transpose } from "./digit-planes.js";

/** @typedef {import("./digit-planes.js").Plane} Plane */
/** @typedef {{page: Plane, paper: Plane, density: Plane, floor: number, dimmest: number, isRuled: boolean}} Ink */
/** @typedef {{data: ArrayLike<number>, width: number, height: number}} Picture Opaque RGBA pixels. */
/** @typedef {{start: number, rise: number, levels: number[]}} Line A straight line from the left edge to the right. */

const WORKING_SIDE = 512;
const SMOOTHED_SIDE = 128;
const DIMMEST_PAPER = 0.6;
const DIMMEST_GREY = 128;
const FAINTEST_INK = 0.035;
const NOISE_SPREADS = 4;
const PROBES = 32;
const STEEPEST_RULING = 0.3;
const FEWEST_LINES = 4;
const LINE_MARGIN = 1.5;
const MENDED_RADIUS = 3;

/** Two reduced copies in which ink is dark: one for dark ink, one for light ink. @type {(picture: Picture) => Plane[]} */
export function pages({ data, width, height }) {
  const factor = Math.ceil(Math.max(width, height) / WORKING_SIDE);
  const [red, green, blue] = [0, 1, 2].map((channel) =>
    planeOf(Math.ceil(width / factor), Math.ceil(height / factor), (column, row) => {
      const right = Math.min((column + 1) * factor, width);
      const bottom = Math.min((row + 1) * factor, height);
      let sum = 0;
      for (let y = row * factor; y < bottom; y++) {
        for (let x = column * factor; x < right; x++) sum += data[4 * (y * width + x) + channel];
      }
      return sum / ((right - column * factor) * (bottom - row * factor));
    }),
  );
  /** @type {(tone: (grey: number, low: number, high: number) => number) => Plane} */
  const page = (tone) => {
    const plane = planeOf(red.width, red.height, (x, y) => {
      const r = at(red, x, y);
      const g = at(green, x, y);
      const b = at(blue, x, y);
      return tone(0.299 * r + 0.587 * g + 0.114 * b, Math.min(r, g, b), Math.max(r, g, b));
    });
    return longerSide(plane) >= SMOOTHED_SIDE ? smooth(plane) : plane;
  };
  return [page((grey, low) => (grey + low) / 2), page((grey, _, high) => 255 - (grey + high) / 2)];
}

/** The brightest value between each pixel and a corner, for the darkest such corner. @type {(page: Plane) => Plane} */
export function surroundingsOf(page) {
  const { width, height, values } = page;
  const result = map(page, () => Infinity);
  for (const fromBottom of [false, true]) {
    for (const fromRight of [false, true]) {
      const columns = new Float32Array(width);
      for (let row = 0; row < height; row++) {
        let brightest = 0;
        for (let column = 0; column < width; column++) {
          const i = (fromBottom ? height - 1 - row : row) * width + (fromRight ? width - 1 - column : column);
          columns[column] = Math.max(columns[column], values[i]);
          brightest = Math.max(brightest, columns[column]);
          result.values[i] = Math.min(result.values[i], brightest);
        }
      }
    }
  }
  return result;
}

/**
 * The share of the paper's light that each pixel takes away, and the level below which that is noise.
 * @type {(page: Plane, paper: Plane) => Ink}
 */
export function measureInk(page, paper) {
  const dimmest = DIMMEST_PAPER * quantile(paper.values, 0.9);
  const darkness = combine(paper, page, (light, value) => (light - value) / Math.max(light, dimmest, DIMMEST_GREY));
  const bare = quantile(darkness.values, 0.5);
  const spread = bare - quantile(darkness.values, 0.1);
  const density = map(darkness, (value) => Math.max(value - bare, 0));
  return { page, paper, density, floor: Math.max(NOISE_SPREADS * spread, FAINTEST_INK), dimmest, isRuled: false };
}

// Ruled and squared paper

/** @type {(start: number, rise: number, x: number, width: number) => number} */
const rowAt = (start, rise, x, width) => start + Math.floor((rise * x) / width + 0.5);

/** Thin straight lines that run along at least half of the plane's width. @type {(ink: Plane, floor: number) => Line[]} */
function findLines(ink, floor) {
  const reach = Math.max(Math.floor(longerSide(ink) / 100), 3);
  const columns = Array.from({ length: PROBES }, (_, probe) => Math.floor(((2 * probe + 1) * ink.width) / (2 * PROBES)));
  const ridges = planeOf(PROBES, ink.height, (probe, y) => {
    const x = columns[probe];
    const level = Math.max(at(ink, x, y - 1), at(ink, x, y), at(ink, x, y + 1));
    const beside = Math.max(at(ink, x, y - reach), at(ink, x, y + reach));
    return level - beside > floor / 2 && level > 2 * beside ? level : 0;
  });
  const voters = [...ridges.values.keys()].filter((i) => ridges.values[i] > 0);
  const steepest = Math.floor(STEEPEST_RULING * ink.width);
  const lines = [];
  for (let rise = -steepest; rise <= steepest; rise++) {
    const offsets = columns.map((x) => rowAt(0, rise, x, ink.width));
    const votes = new Uint8Array(ink.height + 2 * steepest);
    for (const voter of voters) {
      const start = Math.floor(voter / PROBES) - offsets[voter % PROBES];
      if (++votes[start + steepest] !== PROBES / 2) continue;
      const levels = offsets.map((offset, probe) => at(ridges, probe, start + offset)).filter((level) => level > 0);
      lines.push({ start, rise, levels });
    }
  }
  return lines;
}

/** Whether there are more separate lines than any digit has. @type {(lines: Line[]) => boolean} */
function isRuling(lines) {
  const middles = lines.map((line) => 2 * line.start + line.rise).sort((a, b) => a - b);
  return 1 + middles.filter((middle, i) => i > 0 && middle - middles[i - 1] > 4).length >= FEWEST_LINES;
}

/** @type {(ink: Plane, lines: Line[]) => Plane} */
function eraseLines(ink, lines) {
  const erased = { ...ink, values: ink.values.slice() };
  const isRuled = isRuling(lines);
  const usual = quantile(lines.flatMap((line) => line.levels), 0.75);
  for (const { start, rise, levels } of lines) {
    const crossesPage = 4 * levels.length >= 3 * PROBES;
    if (!crossesPage && !isRuled) continue;
    const ceiling = LINE_MARGIN * (crossesPage ? Math.max(quantile(levels, 0.4), usual) : usual);
    for (let x = 0; x < ink.width; x++) {
      const row = rowAt(start, rise, x, ink.width);
      for (let y = Math.max(row - 1, 0); y < Math.min(row + 2, ink.height); y++) {
        if (at(ink, x, y) < ceiling) erased.values[y * ink.width + x] = 0;
      }
    }
  }
  return erased;
}

/** Erases printed lines, and mends the strokes that crossed them. @type {(ink: Ink) => Ink} */
export function eraseRuling(ink) {
  const { density, floor } = ink;
  if (Math.min(density.width, density.height) < 2 * PROBES) return ink;
  const across = findLines(density, floor);
  const down = findLines(transpose(density), floor);
  if (!isRuling(across) && !isRuling(down)) return ink;
  const erased = transpose(eraseLines(transpose(eraseLines(density, across)), down));
  return { ...ink, density: combine(close(erased, MENDED_RADIUS), density, Math.min), isRuled: true };
}
