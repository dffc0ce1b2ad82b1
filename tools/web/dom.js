// Finds and makes elements. Strings go in as text, never as markup.

import { place } from "./model.js";

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`The page has no #${id}.`);
  return found;
}

/** @param {string} id */
export const part = (id) => byId(id, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {...(Node | string)} children
 */
export function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

/**
 * @template {HTMLElement} T
 * @param {string} className
 * @param {T} element
 */
export const styled = (className, element) => Object.assign(element, { className });

/** @param {HTMLCanvasElement} canvas */
export const contextOf = (canvas) => /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));

/**
 * @param {ImageData} image
 * @param {string} description For those who cannot see it.
 */
export function canvasOf(image, description) {
  const canvas = Object.assign(make("canvas"), { width: image.width, height: image.height, role: "img", ariaLabel: description });
  contextOf(canvas).putImageData(image, 0, 0);
  return canvas;
}

/**
 * A tensor as an image.
 * @param {import("./model.js").Grid} grid
 * @param {boolean} isBgr
 * @param {(index: number) => number} byte Gives the shade of the tensor's value at an index.
 */
export function imageOf(grid, isBgr, byte) {
  const image = new ImageData(grid.width, grid.height);
  const { data } = image;
  data.fill(255);
  const channels = grid.channels < 3 ? [0, 0, 0] : isBgr ? [2, 1, 0] : [0, 1, 2];
  channels.forEach((channel, colour) => {
    for (let at = 0; at < grid.width * grid.height; at++) data[4 * at + colour] = byte(place(grid, at, channel));
  });
  return image;
}
