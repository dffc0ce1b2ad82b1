// Shows one output: as a ranking, a mask, a picture or plain numbers.

import { canvasOf, contextOf, imageOf, make, styled } from "./dom.js";
import { className, readMask, readPicture, winners } from "./outputs.js";
import { grey } from "./picture.js";
import { applySoftmax } from "./shares.js";

/** @typedef {import("./model.js").ShownOutput} Output */
/** @typedef {import("./model.js").Grid} Grid */
/** @typedef {{lead: string, headline: string, details: HTMLElement[]}} Answer `lead` joins the image's name to `headline`. */

const TOP_CLASSES = 5;
const FIRST_VALUES = 8;
const LEGEND_ROWS = 24;
const MASK_ALPHA = 150;
/** The first classes get colours that are easy to tell apart. */
const PALETTE = [[213, 64, 0], [0, 158, 115], [0, 114, 210], [230, 159, 0], [204, 80, 167], [86, 200, 233], [240, 228, 66], [110, 60, 200]];

/**
 * @param {import("./model.js").ImageModel} model
 * @param {Output} output
 * @param {number[]} values
 * @param {ImageData} seen The picture that the model saw.
 * @returns {Answer}
 */
export function presentOutput(model, output, values, seen) {
  if (output.kind === "mask" && output.grid) return presentMask(output, output.grid, values, seen);
  if (output.kind === "picture" && output.grid) return presentPicture(output.grid, model.preprocessing.bgr, values);
  if (output.kind !== "scores") return presentValues(output, values);
  const [winner] = winners(values, output.pick ?? { length: values.length, stride: 1 });
  // An output that is only a class has no chances to show.
  /** @type {HTMLElement[]} */
  const details = model.reveal === "class" || output.pick ? [] : [ranking(output, values)];
  if (details.length > 0 && output.labels.length === 0 && !output.probabilities) {
    const first = values.slice(0, FIRST_VALUES).map((value) => value.toFixed(3));
    const guess = `This is a guess: without labels these may be no classes. The values are ${first.join(", ")}${values.length > FIRST_VALUES ? ", …" : "."}`;
    details.push(styled("note", make("p", guess)));
  }
  return { lead: "is most likely", headline: className(output, winner), details };
}

/**
 * @param {Output} output
 * @param {number[]} scores
 */
function ranking(output, scores) {
  const chances = output.probabilities ? scores : applySoftmax(scores, { length: scores.length, stride: 1, logarithm: false });
  const order = scores.map((_, index) => index).sort((a, b) => scores[b] - scores[a]);
  const rows = order.slice(0, TOP_CLASSES).map((index) => row(className(output, index), chances[index]));
  return styled("scores", make("ol", ...rows));
}

/**
 * @param {string} name
 * @param {number} share
 * @param {number[]} [colour] The class's colour in a mask.
 */
function row(name, share, colour) {
  const label = make("bdi", name);
  const fill = make("span");
  fill.style.width = `${100 * share}%`;
  if (colour) {
    const swatch = styled("swatch", make("span"));
    if (colour[3] > 0) swatch.style.background = `rgb(${colour.slice(0, 3)})`;
    fill.style.background = swatch.style.background || "var(--soft)";
    label.prepend(swatch);
  }
  return make("li", label, styled("bar", make("span", fill)), make("span", `${(100 * share).toFixed(1)} %`));
}

/**
 * @param {Output} output
 * @param {Grid} grid
 * @param {number[]} values
 * @param {ImageData} seen
 * @returns {Answer}
 */
function presentMask(output, grid, values, seen) {
  const { classes, name } = readMask(output, grid, values);
  /** @type {Map<number, {position: number, pixels: number, colour: number[]}>} */
  const present = new Map();
  const tint = new ImageData(grid.width, grid.height);
  classes.forEach((position, at) => {
    const entry = present.get(position) ?? { position, pixels: 0, colour: colourOf(position, name(position)) };
    if (entry.pixels++ === 0) present.set(position, entry);
    tint.data.set(entry.colour, 4 * at);
  });

  // The picture is made grey, or its own colours would change those of the legend.
  const greys = imageOf({ width: seen.width, height: seen.height, channels: 1, channels_last: true }, false, (at) =>
    grey(seen.data[4 * at], seen.data[4 * at + 1], seen.data[4 * at + 2]),
  );
  // The mask may be coarser or finer than the picture.
  const canvas = canvasOf(greys, "The picture that the model saw, coloured by class as in the list below");
  const zoom = Math.max(1, Math.ceil(grid.width / seen.width));
  Object.assign(canvas, { width: zoom * seen.width, height: zoom * seen.height });
  const context = contextOf(canvas);
  context.imageSmoothingEnabled = false;
  for (const layer of [greys, tint]) context.drawImage(canvasOf(layer, ""), 0, 0, canvas.width, canvas.height);

  const bySize = [...present.values()].sort((a, b) => b.pixels - a.pixels);
  const rows = bySize.slice(0, LEGEND_ROWS).map(({ position, pixels, colour }) => row(name(position), pixels / classes.length, colour));
  const caption = bySize.length > LEGEND_ROWS ? `Share of the pixels, for the ${LEGEND_ROWS} largest classes` : "Share of the pixels";
  return {
    lead: "shows",
    headline: bySize.length === 1 ? `only ${name(bySize[0].position)}` : `${bySize.length} classes`,
    details: [styled("large", canvas), styled("note", make("p", caption)), styled("scores", make("ol", ...rows))],
  };
}

/**
 * Red, green, blue and alpha. The background is left clear.
 * @param {number} position
 * @param {string} name
 */
function colourOf(position, name) {
  if (/^_*background_*$/i.test(name)) return [0, 0, 0, 0];
  // Steps of the golden angle keep neighbouring classes far apart in hue.
  const hue = [0, 1, 2].map((third) => Math.round(135 + 110 * Math.cos(2.39996 * position + (2 * Math.PI * third) / 3)));
  return [...(PALETTE[position] ?? hue), MASK_ALPHA];
}

/**
 * @param {Grid} grid
 * @param {boolean} isBgr
 * @param {number[]} values
 * @returns {Answer}
 */
function presentPicture(grid, isBgr, values) {
  const bytes = readPicture(values);
  const canvas = canvasOf(imageOf(grid, isBgr, (index) => bytes[index]), "The picture that the model made");
  return { lead: "becomes a picture of", headline: `${grid.width} × ${grid.height} pixels`, details: [styled("large", canvas)] };
}

/**
 * @param {Output} output
 * @param {number[]} values
 * @returns {Answer}
 */
function presentValues({ name, shape, pick, labels }, values) {
  const count = values.length / (pick?.length ?? 1);
  const first = pick
    ? Array.from(winners(values, pick).subarray(0, FIRST_VALUES), (position) => `${pick.classes[position] ?? position}`)
    : values.slice(0, FIRST_VALUES).map((value) => value.toFixed(3));
  const title = make("p", make("bdi", name), `, of shape [${shape.join(", ")}]`);
  if (count === 1 && labels.length === 1) title.append(", for ", make("bdi", labels[0]));
  if (count === 1) return { lead: "gives", headline: first[0], details: [styled("note", title)] };
  const list = make("p", first.join(", "), count > FIRST_VALUES ? ", …" : "");
  return { lead: "gives", headline: `${count.toLocaleString("en")} values`, details: [styled("note", title), styled("values", list)] };
}
