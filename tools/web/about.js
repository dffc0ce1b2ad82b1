// One line on what a model recognises.

import { isPictureDoubtful, readsDigits } from "./model.js";

const MOST_NAMED = 10;
const EXAMPLES = 4;
const list = new Intl.ListFormat("en-GB");

/** @param {import("./model.js").ImageModel} model */
export function describeModel(model) {
  const { preprocessing, outputs, reveal } = model;
  const doubt = isPictureDoubtful(model) ? " Its input is shaped like a signal or a table’s row, so its answer for an image may mean nothing." : "";
  const deeds = [...new Set(outputs.map((output) => deed(output, readsDigits(preprocessing))))];
  const more = deeds.length > 3 ? ", among other things" : "";
  return `This model ${deeds.slice(0, 3).join(". It also ")}${more}.${reveal === "class" ? " It reveals only the class." : ""}${doubt}`;
}

/**
 * @param {import("./model.js").ShownOutput} output
 * @param {boolean} isForDigits
 */
function deed({ kind, labels, size, grid, pick }, isForDigits) {
  if (kind === "scores") {
    const namesDigits = size === 10 && labels.every((label, index) => label === `${index}`);
    return isForDigits && namesDigits ? "reads one handwritten digit, from 0 to 9" : `recognises ${classes(labels, size)}`;
  }
  if (kind === "mask" && grid) {
    const count = pick?.length ?? grid.channels;
    return count === 1 ? `marks the pixels that show ${labels.at(-1) ?? "the foreground"}` : `sorts the pixels into ${classes(labels, count)}`;
  }
  if (kind === "picture" && grid) return `makes a picture of ${grid.width} × ${grid.height} pixels`;
  const count = size / (pick?.length ?? 1);
  return count === 1 ? "gives one number" : `gives ${count.toLocaleString("en")} numbers`;
}

/**
 * @param {string[]} labels
 * @param {number} count
 */
function classes(labels, count) {
  const total = `${count.toLocaleString("en")} classes`;
  // A label such as "tench, Tinca tinca" lists synonyms, which would read as further classes.
  const names = labels.map((label) => label.split(", ")[0]);
  if (names.length === 0) return total;
  if (names.length <= MOST_NAMED) return `${total}: ${list.format(names)}`;
  const spread = Array.from({ length: EXAMPLES }, (_, step) => names[Math.floor(((step + 0.5) * names.length) / EXAMPLES)]);
  return `${total}, such as ${list.format(spread)}`;
}
