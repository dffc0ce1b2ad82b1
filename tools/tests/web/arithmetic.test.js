// The page's computations, which need no browser.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { readMask, readPicture, winners } from "../../web/outputs.js";
import { fit, normalise } from "../../web/picture.js";
import { combine, combineAll, split, splitAll } from "../../web/shares.js";

const resized = JSON.parse(readFileSync(new URL("../fixtures/web/resized.json", import.meta.url)));
const port = (size) => ({ size, fraction_bits: 40, range: 100, softmax: null, layer: "last" });
const buffers = (shares) => shares.map((share) => share.buffer);

test("every way to resize gives Pillow's tensor", async () => {
  const image = { width: resized.width, height: resized.height, data: Buffer.from(resized.rgba, "hex") };
  for (const { preprocessing, tensor } of resized.cases) {
    const own = normalise(await fit(image, preprocessing), preprocessing);
    assert.equal(own.length, tensor.length);
    assert.ok(own.every((value, at) => Math.abs(value - tensor[at]) < 0.001), JSON.stringify(preprocessing));
  }
});

test("a very long image is cropped and padded without resizing all of it", async () => {
  const image = { width: 30_000, height: 1, data: new Uint8Array(120_000).fill(200) };
  const preprocessing = { ...resized.cases[0].preprocessing, width: 224, height: 224 };
  assert.ok((await fit(image, { ...preprocessing, resize: "crop" })).every((pixel) => pixel === 200));
  assert.equal((await fit(image, { ...preprocessing, resize: "pad" })).filter((pixel) => pixel === 200).length, 3 * 224);
});

test("the released split and combine undo each other", () => {
  const model = { input: port(4), output: port(4), alarms: [] };
  const values = [-99.5, -(2 ** -40), 0, 3.25];
  const shares = split(model, values, 3);
  assert.deepEqual(values.map((_, at) => Number(BigInt.asIntN(64, shares[0][at] + shares[1][at] + shares[2][at])) / 2 ** 40), values);
  assert.deepEqual(combine(model, buffers(shares)), values);
});

test("exponents scale the input, and each output has its own error estimate", () => {
  const model = { inputs: [{ ...port(3), exponents: [1, 0, -2] }], outputs: [port(1), port(2)], alarms: [] };
  const values = [1, -1, 200];
  const answers = buffers(splitAll(model, values, 2));
  const estimating = (errors) => ({ ...model, precision: { tolerance: 0.001, growth: 1, estimates: [{ inputs: [6], errors }] } });
  assert.deepEqual(combineAll(estimating([-20, -3]), answers, values), [[2], [-1, 50]]);
  assert.throws(() => combineAll(estimating([-3, -20]), answers, values), /too coarse/);
  assert.throws(() => splitAll(model, [51, 0, 0], 2), /outside the range/);
});

test("after a softmax, a coarse answer is withheld only if the classes are close", () => {
  const softmax = { length: 2, stride: 1, logarithm: false };
  const precision = { tolerance: 0.001, growth: 1, estimates: [{ inputs: [7], errors: [-3] }] };
  const model = { input: port(2), output: { ...port(2), softmax }, alarms: [], precision };
  const answer = (values) => combine(model, buffers(split(model, values, 2)), values);
  assert.equal(answer([90, -90])[0], 1);
  assert.throws(() => answer([1, 0]), /too coarse/);
});

test("a picture's range is told from its values", () => {
  const bytes = (...values) => [...readPicture(values)];
  assert.deepEqual(bytes(-0.05, 0.2, 1.05), [0, 51, 255]);
  assert.deepEqual(bytes(-1, 0.2, 1), [0, 153, 255]);
  assert.deepEqual(bytes(-3, 40, 260), [0, 40, 255]);
  assert.deepEqual(bytes(-2, 0, 8), [0, 51, 255]);
  assert.deepEqual(bytes(500, 500), [0, 0]);
  assert.equal(bytes(...Array(99).fill(0.2), 9)[0], 51);
});

test("a mask is read in either layout, and ties go by the pick", () => {
  const classes = (grid, values) => [...readMask({ labels: [] }, { width: 2, height: 1, ...grid }, values).classes];
  assert.deepEqual(classes({ channels: 2, channels_last: false }, [1, 4, 2, 3]), [1, 0]);
  assert.deepEqual(classes({ channels: 2, channels_last: true }, [1, 4, 2, 3]), [1, 1]);
  assert.deepEqual(classes({ channels: 1 }, [0.5, 0.6]), [0, 1]);
  assert.deepEqual([false, true].map((last) => winners([1, 1], { length: 2, stride: 1, takes_last: last })[0]), [0, 1]);
});
