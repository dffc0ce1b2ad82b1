// A model as the parties describe it, and what the page fills in for parties of an earlier release.

/**
 * @typedef {{height: number, width: number, channels: number, channels_last: boolean}} Grid How values are laid out as pixels.
 *
 * @typedef {object} Fitting How an image is brought to a model's size and colours.
 * @property {"stretch" | "crop" | "pad" | "digit" | "placed"} resize
 * @property {import("./placement.js").Placement} [placement]
 * @property {boolean} [is_confirmed] Whether the owner stated a preprocessing that equals the defaults.
 * @property {number} crop_fraction
 * @property {"even" | "down"} crop_rounding
 * @property {"nearest" | "bilinear" | "bicubic" | "lanczos"} interpolation
 * @property {boolean} bgr
 *
 * @typedef {import("./shares.js").Picture & Fitting} Preprocessing
 *
 * @typedef {{length: number, stride: number, takes_last: boolean, classes: number[]}} Pick A final ArgMax.
 *
 * @typedef {object} Meaning What an output's values stand for.
 * @property {"scores" | "mask" | "picture" | "values"} kind
 * @property {Grid | null} grid
 * @property {string[]} labels
 *
 * @typedef {import("./shares.js").Model} V1Model
 * @typedef {V1Model["input"] & {exponents?: number[], shape?: number[]}} Input
 * @typedef {V1Model["output"] & {name?: string, shape?: number[], pick?: Pick | null} & Partial<Meaning>} Output
 *
 * @typedef {object} Ports
 * @property {Input[]} inputs
 * @property {Output[]} outputs
 * @property {"scores" | "class"} [reveal]
 * @property {boolean} [calibrated]
 * @property {boolean} [checked] Whether the protocol checked covers the model.
 * @property {Preprocessing | null} [preprocessing]
 *
 * @typedef {Omit<V1Model, "input" | "output"> & Ports} V2Model A model as `GET /v2/models` describes it.
 *
 * @typedef {Output & Meaning & {name: string, shape: number[]}} ShownOutput
 * @typedef {Omit<V2Model, "outputs"> & {preprocessing: Preprocessing, outputs: ShownOutput[]}} ImageModel A model that the page can show.
 */

/** @type {Fitting} */
const PLAIN_STRETCH = { resize: "stretch", crop_fraction: 1, crop_rounding: "down", interpolation: "bilinear", bgr: false };
const LARGEST_DIGIT_SIDE = 64;
/** MNIST's and CIFAR's channels, height and width, whose models often take their images flattened. */
const FLATTENED = ["1,28,28", "3,32,32"];
/** An input that is longer than this in proportion is more likely a signal than a line of text. */
const MOST_ASPECT = 16;

/**
 * The model with every field that the page needs, or null if it does not take one image.
 * @param {V2Model} model
 * @returns {ImageModel | null}
 */
export function asImageModel(model) {
  const preprocessing = model.preprocessing ?? (model.picture && { ...PLAIN_STRETCH, ...model.picture });
  if (!preprocessing || model.inputs.length !== 1) return null;
  const labelled = model.outputs.findIndex((output) => output.size === model.labels.length);
  const outputs = model.outputs.map((output, index) => {
    const shape = output.shape ?? [output.size];
    const isOneList = output.size > 1 && !output.pick && shape.includes(output.size);
    /** @type {Meaning} */
    const guessed = { kind: isOneList ? "scores" : "values", grid: null, labels: index === labelled ? model.labels : [] };
    const shown = { name: "output", shape, ...guessed, ...output };
    // A single picked class is named like the best of a list of scores.
    if (output.pick?.length === output.size) Object.assign(shown, { kind: "scores", labels: output.size === model.labels.length ? model.labels : [] });
    return shown;
  });
  return { ...model, preprocessing, outputs };
}

/**
 * Whether the model reads handwritten digits. Older files say so only by inverting a small grey picture.
 * @param {Preprocessing} preprocessing
 */
export function readsDigits({ resize, invert_light_background: inverts, channels, width, height }) {
  return resize === "digit" || (inverts && channels === 1 && Math.max(width, height) <= LARGEST_DIGIT_SIDE);
}

/**
 * Whether the input could as well be a signal or a table's row, and nobody has said that it is an image.
 * @param {ImageModel} model
 */
export function isPictureDoubtful({ preprocessing, inputs: [{ shape }] }) {
  const { channels, height, width, scale, mean, std, resize, is_confirmed: isConfirmed, invert_light_background: inverts } = preprocessing;
  const isPlain = [255, 1].includes(scale) && mean.every((value) => value === 0) && std.every((value) => value === 1);
  if (isConfirmed || inverts || resize !== "stretch" || !isPlain) return false;
  const shorter = Math.min(height, width);
  const isStrip = shorter === 1 || Math.max(height, width) > MOST_ASPECT * shorter;
  return isStrip || (shape !== undefined && shape.length < 4 && !FLATTENED.includes(`${[channels, height, width]}`));
}

/**
 * Where a tensor keeps a channel of the pixel `at`.
 * @param {Grid} grid
 * @param {number} at
 * @param {number} channel
 */
export function place(grid, at, channel) {
  return grid.channels_last ? at * grid.channels + channel : channel * grid.width * grid.height + at;
}
