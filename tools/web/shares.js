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

const SUMS_PER_ALARM = 4;
const LARGEST_OUTPUT = 1n << 55n;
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
  if (values.length !== model.input.size) throw new Error(`The model takes a flat list of ${model.input.size} numbers.`);
  const rest = BigUint64Array.from(Array.from(values), (value) => {
    if (!Number.isFinite(value)) throw new Error("The input holds something that is not a finite number.");
    if (Math.abs(value) > model.input.range) throw new Error("This image is outside the range that the model was calibrated for.");
    return BigInt(Math.round(value * 2 ** model.input.fraction_bits));
  });
  const shares = [rest];
  while (shares.length < parties) {
    const share = new BigUint64Array(rest.length);
    for (let at = 0; at < share.length; at += RANDOM_WORDS) crypto.getRandomValues(share.subarray(at, at + RANDOM_WORDS));
    share.forEach((word, at) => (rest[at] -= word));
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
  const { size, fraction_bits: fractionBits, softmax, layer } = model.output;
  const total = new BigInt64Array(size + SUMS_PER_ALARM * model.alarms.length);
  for (const answer of answers) {
    if (answer.byteLength !== total.byteLength) throw new Error("A party’s answer has the wrong size. Reload the page.");
    new BigInt64Array(answer).forEach((word, at) => (total[at] += word));
  }
  const output = [...total.subarray(0, size)];
  const rung = total.subarray(size).findIndex((sum) => sum !== 0n);
  if (rung >= 0 || output.some((word) => word >= LARGEST_OUTPUT || -word >= LARGEST_OUTPUT)) {
    const name = rung >= 0 ? model.alarms[Math.floor(rung / SUMS_PER_ALARM)] : layer;
    const range = model.guarded ? "the model’s range" : `the range of layer “${name}”`;
    throw new Error(`A value left ${range}, so the answer would be wrong. The model’s owner can calibrate it on images like this one.`);
  }
  const values = output.map((word) => Number(word) / 2 ** fractionBits);
  if (model.precision && relativeError(values, softmax, estimateError(model.precision, input)) > REFUSED_AT * model.precision.tolerance) {
    throw new Error("The model is too coarse for this input, so the answer could be wrong. Its owner can calibrate it on inputs like this one.");
  }
  return softmax ? applySoftmax(values, softmax) : values;
}

/**
 * @param {ArrayLike<number>} values
 * @returns {number}
 */
function largest(values) {
  return Array.from(values).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
}

/**
 * The absolute error to expect of the last layer's values.
 * @param {Precision} precision
 * @param {ArrayLike<number>} input
 * @returns {number}
 */
function estimateError({ estimates, growth }, input) {
  const magnitude = largest(input);
  return Math.min(...estimates.map(({ inputs, errors }) => 2 ** errors[0] * Math.max(1, magnitude / 2 ** inputs[0]) ** growth));
}

/**
 * The most by which the output is off, over max(1, its largest value), if the last layer's `values` are off by `error`.
 * @param {number[]} values
 * @param {Softmax | null} softmax
 * @param {number} error
 * @returns {number}
 */
function relativeError(values, softmax, error) {
  if (!softmax) return error / Math.max(1, largest(values));
  const logarithms = applySoftmax(values, { ...softmax, logarithm: true });
  if (softmax.logarithm) return (2 * error) / Math.max(1, largest(logarithms));
  // The odds of a class change by a factor of at most e^(2·error).
  const probability = (/** @type {number} */ logOdds) => 1 / (1 + Math.exp(-logOdds));
  const logOdds = logarithms.map((logarithm) => logarithm - Math.log(Math.max(-Math.expm1(logarithm), Number.MIN_VALUE)));
  return largest(logOdds.map((odds) => (probability(odds + 2 * error) - probability(odds - 2 * error)) / 2));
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
      const places = Array.from({ length }, (_, step) => first + step * stride);
      const top = places.reduce((most, at) => Math.max(most, values[at]), -Infinity);
      const logSum = Math.log(places.reduce((sum, at) => sum + Math.exp(values[at] - top), 0));
      for (const at of places) result[at] = logarithm ? values[at] - top - logSum : Math.exp(values[at] - top - logSum);
    }
  }
  return result;
}
