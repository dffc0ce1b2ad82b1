// From an image to a model's input, step for step as the `strnn` command does it.

/** @typedef {import("./shares.js").Picture} Picture */

const MOST_BYTES = 64 << 20;
const MOST_PIXELS = 64_000_000;
/** Phones refuse larger canvases, so the browser shrinks such an image first. */
const MOST_CANVAS_PIXELS = 16_000_000;
const LEAST_CONTRAST = 48;

/**
 * The pixels of an image file, turned upright and laid over white.
 * @param {File} file
 * @returns {Promise<ImageData>}
 */
export async function decode(file) {
  const tooLarge = new Error(`“${file.name}” is too large. The limits are 64 MB and 64 megapixels.`);
  if (file.size > MOST_BYTES) throw tooLarge;
  const bitmap = await createImageBitmap(file, { colorSpaceConversion: "none" }).catch(() => {
    throw new Error(`“${file.name}” is not an image that this browser can read. Try a PNG or JPEG file.`);
  });
  try {
    if (bitmap.width * bitmap.height > MOST_PIXELS) throw tooLarge;
    const shrink = Math.min(1, Math.sqrt(MOST_CANVAS_PIXELS / (bitmap.width * bitmap.height)));
    const [width, height] = [bitmap.width, bitmap.height].map((length) => Math.max(1, Math.floor(length * shrink)));
    const context = new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });
    if (!context) throw tooLarge;
    context.fillStyle = "white";
    context.fillRect(0, 0, width, height);
    context.imageSmoothingQuality = "high";
    context.drawImage(bitmap, 0, 0, width, height);
    return context.getImageData(0, 0, width, height);
  } finally {
    bitmap.close();
  }
}

/**
 * The image as the model sees it: bytes of its size and colours, in its layout.
 * @param {ImageData} image
 * @param {Picture} picture
 * @returns {Uint8Array}
 */
export function fit({ data, width, height }, picture) {
  const plane = (/** @type {number} */ channel) => {
    const source = new Uint8Array(width * height);
    for (let at = 0; at < source.length; at++) {
      source[at] = picture.channels === 1 ? grey(data[4 * at], data[4 * at + 1], data[4 * at + 2]) : data[4 * at + channel];
    }
    return Uint8Array.from(stretchColumns(stretchColumns(source, height, picture.height), width, picture.width), Math.round);
  };
  const planes = Array.from({ length: picture.channels }, (_, channel) => plane(channel));
  const greys = picture.channels === 1 ? planes[0] : planes[0].map((red, at) => grey(red, planes[1][at], planes[2][at]));
  const shade = (picture.invert_light_background && inversion(greys, picture.width)) || ((/** @type {number} */ value) => value);
  const pixels = new Uint8Array(picture.channels * greys.length);
  planes.forEach((values, channel) => values.forEach((value, at) => (pixels[place(picture, at, channel)] = shade(value))));
  return pixels;
}

/**
 * @param {Uint8Array} pixels From `fit`.
 * @param {Picture} picture
 * @returns {Float64Array}
 */
export function normalise(pixels, picture) {
  return Float64Array.from(pixels, (pixel, index) => {
    const channel = picture.channels_last ? index % picture.channels : Math.floor(index / (picture.width * picture.height));
    return (pixel / picture.scale - picture.mean[channel]) / picture.std[channel];
  });
}

/**
 * Where the model keeps a channel of the pixel `at`.
 * @param {Picture} picture
 * @param {number} at
 * @param {number} channel
 */
export function place(picture, at, channel) {
  return picture.channels_last ? at * picture.channels + channel : channel * picture.width * picture.height + at;
}

/**
 * ITU-R 601 luma.
 * @param {number} red
 * @param {number} green
 * @param {number} blue
 */
function grey(red, green, blue) {
  return (19595 * red + 38470 * green + 7471 * blue + 0x8000) >> 16;
}

/**
 * Stretches each column from `from` values to `to` by an antialiased triangle filter, and transposes the result.
 * @param {ArrayLike<number>} values
 * @param {number} from
 * @param {number} to
 */
function stretchColumns(values, from, to) {
  const columns = values.length / from;
  const reach = Math.max(1, from / to);
  const result = new Float32Array(columns * to);
  for (let target = 0; target < to; target++) {
    const centre = ((target + 0.5) * from) / to - 0.5;
    const sums = new Float64Array(columns);
    let total = 0;
    for (let row = Math.max(0, Math.ceil(centre - reach)); row < from && row < centre + reach; row++) {
      const weight = 1 - Math.abs(row - centre) / reach;
      total += weight;
      for (let column = 0; column < columns; column++) sums[column] += weight * values[row * columns + column];
    }
    sums.forEach((sum, column) => (result[column * to + target] = sum / total));
  }
  return result;
}

/**
 * What makes the paper 0 and the darkest ink 255, or null when the picture's border is not light.
 * @param {Uint8Array} greys
 * @param {number} width
 * @returns {((value: number) => number) | null}
 */
function inversion(greys, width) {
  const border = greys.filter((_, at) => at < width || at + width >= greys.length || (at + 1) % width <= 1).sort();
  const median = border[border.length >> 1];
  const darkest = greys.reduce((a, b) => Math.min(a, b));
  const lightest = greys.reduce((a, b) => Math.max(a, b));
  const isDimPaper = median >= 64 && median - darkest > 2 * (lightest - median);
  if (median < 128 && !isDimPaper) return null;
  const paper = Math.max(border[border.length >> 2], (median * 3) >> 2);
  const contrast = Math.max(paper - darkest, LEAST_CONTRAST);
  return (value) => Math.min(255, Math.round((Math.max(0, paper - value) * 255) / contrast));
}
