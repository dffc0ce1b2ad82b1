// Turns a photo, scan or drawing of one handwritten digit into an MNIST sample.
// This follows tools/src/input/digit/ step for step, where the constants are explained. Change both together.

/** @typedef {{width: number, height: number, values: Float32Array}} Plane One number a pixel, row by row. */
/** @typedef {{left: number, top: number, right: number, bottom: number}} Bounds Right and bottom are exclusive. */
/** @typedef {{page: Plane, paper: Plane, density: Plane, floor: number, dimmest: number, isRuled: boolean}} Ink */
/** @typedef {{score: number, strokeWidth: number, touchesFrame: boolean, isPatch: boolean}} Outline */
/** @typedef {{pixels: number[], bounds: Bounds} & Outline} Component Connected ink. */
/** @typedef {{ink: Plane, score: number}} Digit Cropped ink, scaled so that a stroke's edge is 1. */
/** @typedef {{data: ArrayLike<number>, width: number, height: number}} Picture Opaque RGBA pixels. */
/** @typedef {{start: number, rise: number, levels: number[]}} Line A straight line from the left edge to the right. */

const LIGHTEST_BACKGROUND = 16;
const FAINTEST_EDGE = 32;
const DIMMEST_PEAK = 160;
const SIZES = { from: 0.55, to: 0.83 };
const FURTHEST_OFF_CENTRE = 0.08;
const WORKING_SIDE = 512;
const SMOOTHED_SIDE = 128;
const WINDOW_DIVISORS = [7, 32];
const CLEARLY_BETTER = 1.15;
const DIMMEST_PAPER = 0.6;
const DIMMEST_GREY = 128;
const FAINTEST_INK = 0.035;
const NOISE_SPREADS = 4;
const PROBES = 32;
const STEEPEST_RULING = 0.3;
const FEWEST_LINES = 4;
const LINE_MARGIN = 1.5;
const MENDED_RADIUS = 3;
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
const MASK_SIDE = 100;
const STROKE_WIDTH = 0.13;
const OUTLINE_PER_LENGTH = 1.8;
const BOX = 20 / 28;
const CENTRE = 14.5 / 28;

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

// Planes

/** @type {(width: number, height: number, value: (x: number, y: number) => number) => Plane} */
function planeOf(width, height, value) {
  const values = new Float32Array(width * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) values[y * width + x] = value(x, y);
  }
  return { width, height, values };
}

/** The value of a pixel, which is 0 outside the plane. @type {(plane: Plane, x: number, y: number) => number} */
const at = ({ width, height, values }, x, y) => (x >= 0 && y >= 0 && x < width && y < height ? values[y * width + x] : 0);

/** The value of a pixel, or of the nearest one inside the plane. @type {(plane: Plane, x: number, y: number) => number} */
const nearest = (plane, x, y) => at(plane, clamp(x, 0, plane.width - 1), clamp(y, 0, plane.height - 1));

/** @type {(plane: Plane, change: (value: number) => number) => Plane} */
const map = (plane, change) => ({ ...plane, values: plane.values.map(change) });

/** @type {(a: Plane, b: Plane, merge: (a: number, b: number) => number) => Plane} */
const combine = (a, b, merge) => ({ ...a, values: a.values.map((value, i) => merge(value, b.values[i])) });

/** @type {(plane: Plane) => Plane} */
const transpose = (plane) => planeOf(plane.height, plane.width, (x, y) => at(plane, y, x));

/** @type {(plane: Plane) => number} */
const longerSide = (plane) => Math.max(plane.width, plane.height);

/** @type {(value: number, low: number, high: number) => number} */
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Estimated from at most about 8,000 of the values. @type {(values: ArrayLike<number>, share: number) => number} */
function quantile(values, share) {
  const stride = Math.floor(values.length / 4096) | 1;
  const sorted = new Float32Array(Math.ceil(values.length / stride));
  for (let i = 0; i < sorted.length; i++) sorted[i] = values[i * stride];
  sorted.sort();
  return sorted[Math.floor((sorted.length - 1) * share)] ?? 0;
}

/** @type {(plane: Plane) => [number, number]} */
function centreOfMass({ width, values }) {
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
function boundsOf(pixels, width) {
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
const boundsAbove = ({ width, values }, threshold) => boundsOf([...values.keys()].filter((i) => values[i] > threshold), width);

/** @type {(bounds: Bounds) => number} */
const extent = ({ left, top, right, bottom }) => Math.max(right - left, bottom - top, 0);

/** @type {(a: Bounds, b: Bounds) => number} */
const gap = (a, b) => Math.max(a.left - b.right, b.left - a.right, a.top - b.bottom, b.top - a.bottom, 0);

// Filters

/** A 3x3 binomial blur. @type {(plane: Plane) => Plane} */
function smooth(plane) {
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
function close(plane, radius) {
  for (let pass = 0; pass < 2; pass++) {
    plane = dilateRows(dilateRows(plane, radius), radius);
    for (let i = 0; i < plane.values.length; i++) plane.values[i] = -plane.values[i];
  }
  return plane;
}

// Pictures that need no work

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

// Paper and ink

/** Two reduced copies in which ink is dark: one for dark ink, one for light ink. @type {(picture: Picture) => Plane[]} */
function pages({ data, width, height }) {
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
function surroundingsOf(page) {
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
function measureInk(page, paper) {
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
function eraseRuling(ink) {
  const { density, floor } = ink;
  if (Math.min(density.width, density.height) < 2 * PROBES) return ink;
  const across = findLines(density, floor);
  const down = findLines(transpose(density), floor);
  if (!isRuling(across) && !isRuling(down)) return ink;
  const erased = transpose(eraseLines(transpose(eraseLines(density, across)), down));
  return { ...ink, density: combine(close(erased, MENDED_RADIUS), density, Math.min), isRuled: true };
}

// Strokes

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
function findDigit(ink) {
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

// Drawing

/** 1 on the strokes and 0 elsewhere. A small digit is enlarged first. @type {(ink: Plane) => Plane} */
function strokeMask(ink) {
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
function thicken(mask) {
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
function place(mask, width, height) {
  const { left, top, right, bottom } = boundsAbove(mask, 0);
  const step = Math.max((right - left) / width, (bottom - top) / height) / BOX;
  const [x, y] = centreOfMass(mask);
  const originX = clamp(x - CENTRE * width * step, right - width * step, left);
  const originY = clamp(y - CENTRE * height * step, bottom - height * step, top);
  const placed = resampleRows(resampleRows(mask, originX, step, width), originY, step, height);
  return Uint8Array.from(placed.values, (value) => Math.round(255 * value));
}
