// The client's part in the protocol checked: it masks the input, and believes an answer only if the parties' proofs agree.

import { addWords, splitAll } from "./shares.js";

/** A reply ends with a hash, then the residues that add up in 128 bits, and then those that add up by XOR. */
const HASH_BYTES = 32;
const RING_RESIDUES = 3;
const FIELD_RESIDUES = 40;
const RESIDUE_BYTES = 16 * RING_RESIDUES + 8 * FIELD_RESIDUES;

/**
 * What every party gets: `values` in fixed point, plus the dealer's masks.
 * @param {import("./model.js").V2Model} model
 * @param {ArrayLike<number>} values
 * @param {string} masks In hexadecimal.
 */
export function mask(model, values, masks) {
  const [words] = splitAll(model, values, 1);
  addWords(new Uint32Array(words.buffer), readMasks(masks, words.byteLength), 1);
  return words;
}

/**
 * The unmasked answer, or null unless all `replies` hold the same answer and hash, and their residues add up to zero.
 * @param {ArrayBuffer[]} replies
 * @param {string} masks In hexadecimal.
 * @returns {ArrayBuffer | null}
 */
export function accept(replies, masks) {
  const answerBytes = masks.length / 2;
  const commonBytes = answerBytes + HASH_BYTES;
  if (replies.some((reply) => reply.byteLength !== commonBytes + RESIDUE_BYTES)) return null;
  const [first, ...others] = replies.map((reply) => new Uint32Array(reply, 0, commonBytes / 4));
  if (others.some((other) => other.some((word, at) => word !== first[at]))) return null;
  if (!addUpToZero(replies.map((reply) => new BigUint64Array(reply, commonBytes)))) return null;
  const answer = first.slice(0, answerBytes / 4);
  addWords(answer, readMasks(masks, answerBytes), -1);
  return answer.buffer;
}

/** @param {BigUint64Array[]} shares Each party's shares of the residues. */
function addUpToZero(shares) {
  const ring = Array.from({ length: RING_RESIDUES }, (_, at) => shares.reduce((sum, own) => sum + own[2 * at] + (own[2 * at + 1] << 64n), 0n));
  const field = Array.from({ length: FIELD_RESIDUES }, (_, at) => shares.reduce((sum, own) => sum ^ own[2 * RING_RESIDUES + at], 0n));
  return [...ring, ...field].every((sum) => BigInt.asUintN(128, sum) === 0n);
}

/**
 * Masks that are too short or hold no digits would leave the image bare, so they are an error.
 * @param {string} hex
 * @param {number} bytes
 */
function readMasks(hex, bytes) {
  if (hex?.length !== 2 * bytes || /[^0-9a-f]/.test(hex)) throw new Error("The dealer’s masks do not fit this model. Reload the page.");
  const digit = (/** @type {number} */ at) => (hex.charCodeAt(at) & 15) + 9 * (hex.charCodeAt(at) >> 6);
  const masks = new Uint8Array(bytes);
  for (let at = 0; at < bytes; at++) masks[at] = 16 * digit(2 * at) + digit(2 * at + 1);
  return new Uint32Array(masks.buffer);
}
