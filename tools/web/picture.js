// From an image to a model's input, step for step as the `strnn` command does it.

import { extractDigit } from "./digit.js";
import { place } from "./model.js";
import { placedSize } from "./placement.js";
import { resizePlane } from "./resize.js";
import { yieldIfDue } from "./yield.js";

/** @typedef {import("./model.js").Preprocessing} Preprocessing */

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
 * @param {Preprocessing} preprocessing
 * @returns {Promise<Uint8Array>}
 */
export async function fit(image, preprocessing) {
  const { channels, width, height } = preprocessing;
  const planes = preprocessing.resize === "digit" ? digitPlanes(image, preprocessing) : await resizedPlanes(image, preprocessing);
  const pixels = new Uint8Array(channels * width * height);
  for (const [colour, plane] of planes.entries()) {
    const channel = channelOf(colour, preprocessing);
    plane.forEach((value, at) => (pixels[place(preprocessing, at, channel)] = value));
    await yieldIfDue();
  }
  return pixels;
}

/**
 * @param {Uint8Array} pixels From `fit`.
 * @param {Preprocessing} preprocessing
 * @param {{width: number, height: number}} [image] What was fitted. Beside a placed image the values are exactly 0.
 * @returns {Float64Array}
 */
export function normalise(pixels, preprocessing, image) {
  const { channels, width, height, scale, mean, std, placement } = preprocessing;
  const [columns, rows] = image && placement && !placement.crop ? placedSize(image, placement, preprocessing) : [width, height];
  const values = new Float64Array(pixels.length);
  for (let channel = 0; channel < channels; channel++) {
    for (let at = 0; at < width * rows; at++) {
      if (at % width >= columns) continue;
      const index = place(preprocessing, at, channel);
      values[index] = (pixels[index] / scale - mean[channel]) / std[channel];
    }
  }
  return values;
}

/**
 * @param {ImageData} image
 * @param {Preprocessing} preprocessing
 * @returns {Uint8Array[]}
 */
function digitPlanes(image, { channels, width, height }) {
  const greys = extractDigit(image, width, height);
  if (!greys) throw new Error("This image looks blank: no digit was found in it. Write one digit clearly on plain paper.");
  return Array(channels).fill(greys);
}

/**
 * The grey plane, or the red, green and blue ones.
 * @param {ImageData} image
 * @param {Preprocessing} preprocessing
 * @returns {Promise<Uint8Array[]>}
 */
async function resizedPlanes(image, preprocessing) {
  const { data } = image;
  const { channels, mean, scale } = preprocessing;
  /** @type {Uint8Array[]} */
  const planes = [];
  for (let colour = 0; colour < channels; colour++) {
    /** @type {(at: number) => number} */
    const read = channels === 1 ? (at) => grey(data[4 * at], data[4 * at + 1], data[4 * at + 2]) : (at) => data[4 * at + colour];
    const meanColour = Math.min(255, Math.max(0, Math.round(mean[channelOf(colour, preprocessing)] * scale)));
    const padding = preprocessing.placement?.crop ? 0 : meanColour;
    planes.push(await resizePlane(image, read, preprocessing, padding));
  }
  if (!preprocessing.invert_light_background) return planes;
  const greys = channels === 1 ? planes[0] : planes[0].map((red, at) => grey(red, planes[1][at], planes[2][at]));
  const invert = inversion(greys, preprocessing.width);
  return invert ? planes.map((plane) => plane.map(invert)) : planes;
}

/**
 * The tensor's channel for a colour, where red is 0.
 * @param {number} colour
 * @param {Preprocessing} preprocessing
 */
function channelOf(colour, { bgr, channels }) {
  return bgr ? channels - 1 - colour : colour;
}

/**
 * ITU-R 601 luma.
 * @param {number} red
 * @param {number} green
 * @param {number} blue
 */
export function grey(red, green, blue) {
  return (19595 * red + 38470 * green + 7471 * blue + 0x8000) >> 16;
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
