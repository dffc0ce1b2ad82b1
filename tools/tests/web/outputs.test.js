import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";

import { demo, folder, open, repository, sample, strnn, test, upload } from "./support.js";

const fixture = (name) => repository(`tools/tests/fixtures/web/${name}`);
const rows = (page, within) => page.locator(`${within} li`).allTextContents();
const pixelsOf = (page, selector) =>
  page.locator(selector).evaluate((canvas) => [...canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data]);

test("masks lie over the picture with a legend, and every output is shown", async () => {
  const { page, complaints } = await open(await demo(fixture("segmenter.onnx"), fixture("several.onnx")));
  assert.match(await page.textContent("#about"), /sorts the pixels into 3 classes: red, green and <b>blue/);
  assert.equal(await upload(page, fixture("flag.png")), "3 classes");
  assert.deepEqual(await rows(page, "#outputs"), ["red50.0 %", "green25.0 %", "<b>blue25.0 %"]);
  const [red, , blue] = await pixelsOf(page, "#outputs canvas");
  assert.ok(red > blue + 100 && blue > 20, "the picture and the class's colour both show");

  await page.selectOption("#model", "several");
  await upload(page, fixture("flag.png"));
  assert.deepEqual(await rows(page, "#scores"), ["class 050.0 %", "class 125.0 %", "class 225.0 %"]);
  assert.equal(await page.locator("#outputs section:has-text('redness') canvas").count(), 1);
  assert.match(await page.textContent("#outputs section:last-child"), /numbers, of shape \[1, 2, 3\]0.50\d, 0.25\d, 0.25\d, 0.50\d/);
  assert.deepEqual(complaints, []);
});

test("the shared tensor is Pillow's, and a picture comes back in the right colours", async () => {
  const { preprocessing, tensor } = JSON.parse(readFileSync(fixture("resized.json"))).cases.find((own) => own.preprocessing.resize === "pad");
  const flags = ["--resize", "pad", "--interpolation", "bicubic", "--bgr"];
  const { page, requests } = await open(await demo(fixture("copy.onnx"), ...flags, "--mean", `${preprocessing.mean}`));
  assert.equal(await upload(page, fixture("noise.png")), "8 × 8 pixels");
  const queries = requests.filter((request) => request.url().includes("/queries/"));
  const [first, second] = queries.map((request) => new BigInt64Array(Uint8Array.from(request.postDataBuffer()).buffer));
  const { models } = await (await fetch(new URL("/v2/models", queries[0].url()))).json();
  const shared = tensor.map((_, at) => Number(BigInt.asIntN(64, first[at] + second[at])) / 2 ** models[0].inputs[0].fraction_bits);
  const exponents = models[0].inputs[0].exponents ?? [];
  assert.ok(tensor.every((value, at) => Math.abs(value * preprocessing.std[at >> 6] - shared[at] / 2 ** (exponents[at] ?? 0)) < 0.002));

  await upload(page, fixture("flag.png"));
  for (const canvas of ["#outputs canvas", "#pictures figure:first-child canvas"]) {
    const [red, , blue] = await pixelsOf(page, canvas);
    assert.ok(red > blue + 50, canvas);
  }
});

test("a placed picture is listed only in all-models, and the page gives the command's tensor", async () => {
  const config = { image_processor_type: "SamImageProcessor", size: { longest_edge: 6 }, pad_size: 8 };
  writeFileSync(`${folder}/sam.json`, JSON.stringify(config));
  const words = [fixture("copy.onnx"), "--preprocess", "sam.json"];
  const { page, requests } = await open(await demo(...words));
  assert.equal(await upload(page, fixture("noise.png")), "8 × 8 pixels");
  const queries = requests.filter((request) => request.url().includes("/queries/"));
  const listed = async (route) => (await (await fetch(new URL(route, queries[0].url()))).json()).models;
  assert.deepEqual([await listed("/v1/models"), await listed("/v2/models")], [[], []]);
  const [{ fraction_bits: bits, exponents }] = (await listed("/v2/all-models"))[0].inputs;
  const [first, second] = queries.map((request) => new BigInt64Array(Uint8Array.from(request.postDataBuffer()).buffer));
  const { output } = JSON.parse(strnn("run", ...words, "--json", fixture("noise.png"))).results[0];
  const shared = (at) => Number(BigInt.asIntN(64, first[at] + second[at])) / 2 ** (bits + (exponents?.[at] ?? 0));
  assert.ok(output.every((value, at) => Math.abs(value - shared(at)) < 0.02));
  assert.equal(shared(63), 0);
});

test("a model that reveals only the class shows no percentages", async () => {
  const digits = repository("tools/tests/fixtures/networks/digits.npy");
  const { page } = await open(await demo(repository("models/network1.onnx"), "--reveal", "class", "--calibrate", digits));
  assert.match(await page.textContent("#about"), /reveals only the class/);
  assert.equal(await upload(page, sample("seven")), "7");
  assert.doesNotMatch(await page.textContent("#answer"), /%/);
});

test("without calibration, the page withholds a coarse model's class as the command does", async () => {
  const model = fixture("coarse.onnx");
  assert.throws(() => strnn("run", model, sample("seven"), "--reveal", "class"), /--calibrate/);
  const { page } = await open(await demo(model, "--reveal", "class"));
  assert.match(await upload(page, sample("seven")), /too coarse for this input/);
});
