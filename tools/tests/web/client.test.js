// These need no browser and no cluster: the parties' lists of models are made up.

import assert from "node:assert/strict";
import { test } from "node:test";

import { describeModel } from "../../web/about.js";
import { Cluster } from "../../web/cluster.js";
import { readMask } from "../../web/outputs.js";
import { splitAll } from "../../web/shares.js";

/** The models' names and the default, when each party replies with `list(party)`. */
async function ask(t, list) {
  t.mock.method(globalThis, "fetch", async (url) => {
    const [party] = url.split("/");
    const { names, ...rest } = list(Number(party));
    return Response.json({ party: Number(party), parties: 2, models: names.map((name) => ({ name, preprocessing: null })), ...rest });
  });
  const cluster = new Cluster(["0", "1"], "dealer");
  return [(await cluster.allModels()).map(({ name }) => name), cluster.defaultModel];
}

test("no party alone chooses the model that is shown first", async (t) => {
  assert.deepEqual(await ask(t, () => ({ names: ["b", "a"], default: "a" })), [["b", "a"], "a"]);
  assert.deepEqual(await ask(t, (party) => ({ names: ["a", "b"], default: party ? null : "b" })), [["a", "b"], ""]);
  assert.deepEqual(await ask(t, (party) => ({ names: party ? ["a", "b"] : ["b", "a"] })), [["a", "b"], ""]);
});

test("a mask of one channel is cut at 0 if it holds raw scores", () => {
  const marked = (probabilities, values) => [...readMask({ probabilities, labels: [] }, { channels: 1 }, values).classes];
  assert.deepEqual(marked(false, [-0.4, 0.1, 0.4, 0.6]), [0, 1, 1, 1]);
  assert.deepEqual(marked(true, [0, 0.1, 0.4, 0.6]), [0, 0, 0, 1]);
  assert.deepEqual(marked(false, [0, 0.1, 0.4, 1]), [0, 0, 0, 1]);
});

test("the range message gives the value, and does not ask for a calibration that was done", () => {
  const inputs = [{ size: 1, range: 2, fraction_bits: 8 }];
  assert.throws(() => splitAll({ inputs, calibrated: false }, [2.5], 2), /value 2\.5\. .* can calibrate it/);
  assert.throws(() => splitAll({ inputs, calibrated: true }, [2.5], 2), /can add images like this one/);
});

test("a model for a signal is not offered for images without a word", () => {
  const preprocessing = { channels: 1, height: 16, width: 16, scale: 255, mean: [0], std: [1], resize: "stretch" };
  const about = (shape, stated) => describeModel({ preprocessing: { ...preprocessing, ...stated }, inputs: [{ shape }], outputs: [] });
  assert.match(about([1, 1, 256]), /shaped like a signal/);
  assert.doesNotMatch(about([1, 1, 256], { is_confirmed: true }) + about([1, 1, 16, 16]), /signal/);
});
