// Shows results and messages. Labels, names and errors go in as text, never as markup.

import { place } from "./picture.js";
import { applySoftmax } from "./shares.js";

const TOP_CLASSES = 5;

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
const part = (id) => byId(id, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {...(Node | string)} children
 */
function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

/**
 * Clears the last result.
 * @param {string} status
 */
export function showStatus(status) {
  part("status").textContent = status;
  for (const id of ["scores", "cost"]) part(id).replaceChildren();
  for (const id of ["error", "retry", "seen"]) part(id).hidden = true;
}

/**
 * @param {string} message
 * @param {boolean} mayPass Whether trying again could help.
 */
export function showError(message, mayPass) {
  showStatus("");
  Object.assign(part("error"), { textContent: message, hidden: false });
  part("retry").hidden = !mayPass;
}

/**
 * @param {string[]} parties
 * @param {string} dealer
 */
export function showTrust(parties, dealer) {
  const urls = [...parties, dealer].map((url) => new URL(url));
  part("party-hosts").textContent = urls.slice(0, -1).map((url) => url.host).join(", ");
  part("dealer-host").textContent = new URL(dealer).host;
  part("page-host").textContent = location.host;
  part("same-host").hidden = new Set(urls.map((url) => url.hostname)).size === urls.length;
}

/**
 * @param {string} source What was classified.
 * @param {import("./shares.js").Model} model
 * @param {import("./shares.js").Picture} picture
 * @param {Uint8Array} pixels
 * @param {Awaited<ReturnType<import("./cluster.js").Cluster["infer"]>>} result
 */
export function showResult(source, model, picture, pixels, { output, shares, ms, rounds, ownBytes, peerBytes }) {
  const chances = model.output.probabilities ? output : applySoftmax(output, { length: output.length, stride: 1, logarithm: false });
  const ranking = output.map((_, index) => index).sort((a, b) => output[b] - output[a]);
  const label = (/** @type {number} */ index) => model.labels[index] ?? `class ${index}`;
  const row = (/** @type {number} */ index) => {
    const fill = make("span");
    fill.style.width = `${100 * chances[index]}%`;
    const bar = Object.assign(make("span", fill), { className: "bar" });
    return make("li", make("bdi", label(index)), bar, make("span", `${(100 * chances[index]).toFixed(1)} %`));
  };
  showStatus("");
  if (output.length === 1) {
    // There is nothing to rank, and a softmax would make any score a certainty.
    part("status").replaceChildren(make("bdi", source), " scores ", make("strong", output[0].toFixed(3)), " for ", make("bdi", label(0)));
  } else {
    part("status").replaceChildren(make("bdi", source), " is most likely ", make("strong", label(ranking[0])));
    part("scores").replaceChildren(...ranking.slice(0, TOP_CLASSES).map(row));
  }
  part("cost").textContent = `${ms.toFixed(0)} ms. Your browser exchanged ${size(ownBytes)}, and the parties ${size(peerBytes)} in ${rounds} rounds.`;
  // The top byte of each number that was sent.
  const shown = shares.map((share, party) => figure(picture, (at) => Number(share[at] >> 56n), `Party ${party}`));
  part("pictures").replaceChildren(figure(picture, (at) => pixels[at], "Only you"), ...shown);
  part("seen").hidden = false;
}

/**
 * @param {import("./shares.js").Picture} picture
 * @param {(at: number) => number} byte
 * @param {string} caption
 */
function figure(picture, byte, caption) {
  const image = new ImageData(picture.width, picture.height);
  image.data.forEach((_, at) => (image.data[at] = at % 4 === 3 ? 255 : byte(place(picture, at >> 2, (at % 4) % picture.channels))));
  const canvas = Object.assign(make("canvas"), { width: picture.width, height: picture.height, role: "img", ariaLabel: `Seen by: ${caption}` });
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return make("figure", canvas, make("figcaption", caption));
}

/** @param {number} bytes */
function size(bytes) {
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)}\u00a0kB` : `${(bytes / 1e6).toFixed(2)}\u00a0MB`;
}
