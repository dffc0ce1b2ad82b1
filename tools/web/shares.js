// Fixed point and additive shares in Z_2^64. Nothing here touches the page or the network.

/**
 * @typedef {object} Picture How an image becomes a model's input.
 * @property {number} height
 * @property {number} width
 * @property {number} channels
 * @property {boolean} channels_last
 * @property {number} scale
 * @property {number[]} mean
 * @property {number[]} std
 * @property {boolean} invert_light_background
 *
 * @typedef {{length: number, stride: number, logarithm: boolean}} Softmax
 *
 * @typedef {object} Model A model as `GET /v1/models` describes it.
 * @property {string} name
 * @property {string} digest
 * @property {{size: number, fraction_bits: number, range: number}} input
 * @property {{size: number, fraction_bits: number, softmax: Softmax | null, layer: string, probabilities: boolean}} output
 * @property {string[]} alarms The layer behind each group of sums.
 * @property {boolean} [guarded] Whether all sums hold one bit, which names no layer.
 * @property {Picture | null} picture
 * @property {string[]} labels
 * @property {Precision | null} [precision]
 *
 * @typedef {object} Precision The absolute error to expect, by the input's magnitude. Both are powers of two.
 * @property {number} tolerance
 * @property {number} growth
 * @property {{inputs: number[], errors: number[]}[]} estimates
 */

/** @typedef {import("./model.js").V2Model} V2Model */

const SUMS_PER_ALARM = 4;
const LARGEST_OUTPUT = 2 ** 55;
/** Words are handled as two halves of 32 bits, the low one first, which is many times faster than `BigInt`. */
const HALF = 2 ** 32;
/** An answer that may be off by so many times the tolerance is withheld. */
const REFUSED_AT = 5;
/** The most that `getRandomValues` fills at once. */
const RANDOM_WORDS = 8192;

/**
 * Splits `values` afresh. Any `parties` − 1 of the shares are uniform.
 * @param {Model} model
 * @param {ArrayLike<number>} values
 * @param {number} parties
 * @returns {BigUint64Array<ArrayBuffer>[]}
 */
export function split(model, values, parties) {
  return splitAll({ inputs: [model.input] }, values, parties);
}

/**
 * As `split`, for a model from `/v2`. `values` holds its inputs one after another.
 * @param {Pick<V2Model, "inputs" | "calibrated">} model
 * @param {ArrayLike<number>} values
 * @param {number} parties
 * @returns {BigUint64Array<ArrayBuffer>[]}
 */
export function splitAll(model, values, parties) {
  const { inputs } = model;
  const size = totalSize(inputs);
  if (values.length !== size) throw new Error(`The model takes a flat list of ${size} numbers.`);
  const rest = new Uint32Array(2 * size);
  let at = 0;
  for (const input of inputs) {
    const unit = 2 ** input.fraction_bits;
    for (let index = 0; index < input.size; index++, at++) {
      if (!Number.isFinite(values[at])) throw new Error("The input holds something that is not a finite number.");
      const value = scaled(values[at], input, index);
      if (Math.abs(value) > input.range) throw new Error(`This image is outside the range that the model was planned for: it gives the value ${Number(values[at].toPrecision(7))}. ${calibrationCure(model)}`);
      const word = Math.round(value * unit);
      rest[2 * at] = word;
      rest[2 * at + 1] = Math.floor(word / HALF);
    }
  }
  const shares = [new BigUint64Array(rest.buffer)];
  while (shares.length < parties) {
    const share = new BigUint64Array(size);
    for (let start = 0; start < size; start += RANDOM_WORDS) crypto.getRandomValues(share.subarray(start, start + RANDOM_WORDS));
    addWords(rest, new Uint32Array(share.buffer), -1);
    shares.push(share);
  }
  return shares;
}

/**
 * The model's output, from every party's answer. Throws if the overflow alarm rang, or the model is too coarse for `input`.
 * @param {Model} model
 * @param {ArrayBuffer[]} answers
 * @param {ArrayLike<number>} [input] What was shared.
 * @returns {number[]}
 */
export function combine(model, answers, input = []) {
  return combineAll({ ...model, inputs: [{ ...model.input, size: input.length }], outputs: [model.output] }, answers, input)[0];
}

/**
 * As `combine`, for a model from `/v2`: the values of each output. An output with a `pick` gives the scores to pick from.
 * @param {V2Model} model
 * @param {ArrayBuffer[]} answers
 * @param {ArrayLike<number>} input What was shared.
 * @returns {number[][]}
 */
export function combineAll(model, answers, input) {
  const size = totalSize(model.outputs);
  const total = new Uint32Array(2 * (size + SUMS_PER_ALARM * model.alarms.length));
  for (const answer of answers) {
    if (answer.byteLength !== total.byteLength) throw new Error("A party’s answer has the wrong size. Reload the page.");
    addWords(total, new Uint32Array(answer), 1);
  }
  const rung = new BigInt64Array(total.buffer, 8 * size).findIndex((sum) => sum !== 0n);
  if (rung >= 0) throw overflow(model, model.alarms[Math.floor(rung / SUMS_PER_ALARM)]);
  const magnitudes = inputMagnitudes(model.inputs, input);
  let at = 0;
  return model.outputs.map((output, port) => {
    const unit = 2 ** output.fraction_bits;
    const values = [];
    for (let index = 0; index < output.size; index++, at++) {
      const word = (total[2 * at + 1] | 0) * HALF + total[2 * at];
      if (Math.abs(word) >= LARGEST_OUTPUT) throw overflow(model, output.layer);
      values.push(word / unit);
    }
    const finished = output.softmax ? applySoftmax(values, output.softmax) : values;
    const precision = model.precision;
    const estimate = precision ? estimateError(precision, port, magnitudes) : 0;
    // A one-hot output hides the scores. Calibration has vouched for them, and without it they count as small.
    const hiddenError = model.calibrated === false ? estimate : 0;
    const error = model.reveal === "class" ? hiddenError : relativeError(finished, output.softmax, estimate);
    if (precision && error > REFUSED_AT * precision.tolerance) {
      throw new Error(`The model is too coarse for this input, so the answer could be wrong. ${calibrationCure(model)}`);
    }
    return finished;
  });
}

/** @param {{size: number}[]} ports */
function totalSize(ports) {
  return ports.reduce((sum, port) => sum + port.size, 0);
}

/**
 * The value at `index` of an input, as the first layer takes it.
 * @param {number} value
 * @param {import("./model.js").Input} input
 * @param {number} index
 */
function scaled(value, { exponents }, index) {
  return exponents ? value * 2 ** exponents[index] : value;
}

/**
 * Adds `sign` times each 64-bit word of `words` to `total`, modulo 2^64.
 * @param {Uint32Array} total
 * @param {Uint32Array} words
 * @param {1 | -1} sign
 */
export function addWords(total, words, sign) {
  for (let at = 0; at < total.length; at += 2) {
    const low = total[at] + sign * words[at];
    total[at] = low;
    total[at + 1] += sign * words[at + 1] + Math.floor(low / HALF);
  }
}

/**
 * @param {V2Model} model
 * @param {string} layer
 */
function overflow(model, layer) {
  const range = model.guarded ? "the model’s range" : `the range of layer “${layer}”`;
  return new Error(`A value left ${range}, so the answer would be wrong. ${calibrationCure(model)}`);
}

/** @param {{calibrated?: boolean}} model */
function calibrationCure({ calibrated }) {
  return calibrated ? "The model’s owner can add images like this one to its calibration data." : "The model’s owner can calibrate it on images like this one.";
}

/**
 * The largest scaled magnitude in each input.
 * @param {import("./model.js").Input[]} inputs
 * @param {ArrayLike<number>} values
 */
function inputMagnitudes(inputs, values) {
  let at = 0;
  return inputs.map((input) => {
    let most = 0;
    for (let index = 0; index < input.size; index++) most = Math.max(most, Math.abs(scaled(values[at++], input, index)));
    return most;
  });
}

/**
 * @param {number[]} values
 * @returns {number}
 */
function largest(values) {
  return values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
}

/**
 * The absolute error to expect of the values of the output at `port`, before any softmax.
 * @param {Precision} precision
 * @param {number} port
 * @param {number[]} magnitudes
 * @returns {number}
 */
function estimateError({ estimates, growth }, port, magnitudes) {
  const excess = (/** @type {number[]} */ tried) => Math.max(1, ...magnitudes.map((magnitude, input) => magnitude / 2 ** tried[input]));
  return Math.min(...estimates.map(({ inputs, errors }) => 2 ** errors[port] * excess(inputs) ** growth));
}

/**
 * The most by which the output is off, over max(1, its largest value), if the last layer is off by `error`.
 * @param {number[]} values The output, after any softmax.
 * @param {Softmax | null} softmax
 * @param {number} error
 * @returns {number}
 */
function relativeError(values, softmax, error) {
  if (!softmax) return error / Math.max(1, largest(values));
  if (softmax.logarithm) return (2 * error) / Math.max(1, largest(values));
  // The odds of a class change by a factor of at most e^(2·error), which moves the chance nearest to a half the most.
  const chance = values.reduce((most, value) => Math.max(most, Math.min(value, 1 - value)), Number.MIN_VALUE);
  const logOdds = Math.log(chance) - Math.log1p(-chance);
  const probability = (/** @type {number} */ odds) => 1 / (1 + Math.exp(-odds));
  return (probability(logOdds + 2 * error) - probability(logOdds - 2 * error)) / 2;
}

/**
 * @param {number[]} values
 * @param {Softmax} softmax
 * @returns {number[]}
 */
export function applySoftmax(values, { length, stride, logarithm }) {
  const result = [...values];
  for (let group = 0; group < values.length; group += length * stride) {
    for (let first = group; first < group + stride; first++) {
      const end = first + length * stride;
      let top = -Infinity;
      for (let at = first; at < end; at += stride) top = Math.max(top, values[at]);
      let sum = 0;
      for (let at = first; at < end; at += stride) sum += Math.exp(values[at] - top);
      const logSum = Math.log(sum);
      for (let at = first; at < end; at += stride) result[at] = logarithm ? values[at] - top - logSum : Math.exp(values[at] - top - logSum);
    }
  }
  return result;
}
