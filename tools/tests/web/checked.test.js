import assert from "node:assert/strict";

import { Cluster } from "../../web/cluster.js";
import { demo, deploy, open, outcome, repository, sample, test, upload } from "./support.js";

const network = repository("models/network2.onnx");
const edit = (config, member) => (member === 1 ? config.replace("# require_checked", "require_checked") : config);
const cluster = await deploy("checked", 18350, { models: () => [network], edit });
const queries = (requests) => requests.filter((request) => request.method() === "POST" && request.url().includes("queries/"));

test("the page follows a party that requires checked, and says what that changes", async () => {
  const { page, requests, complaints } = await open(cluster.origin);
  assert.equal(await upload(page, sample("seven")), "7");
  assert.match(await page.innerText("#trust"), /can stop it, but cannot change it/);
  assert.doesNotMatch(await page.innerText("#trust"), /could make the answer wrong/);
  assert.deepEqual(queries(requests).map((request) => request.url().includes("/v2/checked-queries/")), [true, true]);
  // Most pixels of a digit are equal, so without masks most words would be too.
  const words = new BigUint64Array(Uint8Array.from(queries(requests)[0].postDataBuffer()).buffer);
  assert.deepEqual([new Set(words).size, complaints], [784, []]);
});

test("a changed answer, hash or residue fails the check, shows nothing, and is not tried again", async () => {
  const { page, requests } = await open(cluster.origin);
  // The bytes are those of a score, an alarm sum, the hash, a ring residue's high word and a field residue.
  const places = [0, 80, -400, -353, -1];
  for (const place of places) {
    await page.route(`${cluster.urls[1]}/v2/checked-queries/*`, async (route) => {
      const response = await route.fetch();
      const body = await response.body();
      body[(place + body.length) % body.length] ^= 0x80;
      await route.fulfill({ response, body });
    });
    assert.match(await upload(page, sample("seven")), /^The check failed.*cannot tell which party/);
    assert.deepEqual([await page.textContent("#outputs"), await page.isVisible("#retry")], ["", false]);
  }
  assert.equal(queries(requests).length, 2 * places.length);
});

test("a party that poses as busy gets no second try, and cannot hide another's verdict", async () => {
  const { page, requests } = await open(cluster.origin);
  const refuse = (party, code) =>
    page.route(`${cluster.urls[party]}/v2/checked-queries/*`, async (route) => {
      await route.fulfill({ response: await route.fetch(), status: 503, json: { error: { code, message: "refuses" } } });
    });
  for (const code of ["busy", "refused"]) {
    await refuse(0, code);
    assert.match(await upload(page, sample("seven")), /cluster is busy|Party 0 refuses/);
  }
  await refuse(1, "check_failed");
  assert.match(await upload(page, sample("seven")), /^The check failed/);
  assert.equal(queries(requests).length, 6);
});

test("a page for checked falls back to nothing weaker", async () => {
  const { page } = await open(await demo(network, "--protocol", "checked", "--parties", "3"));
  assert.equal(await upload(page, sample("three")), "3");
  await page.route("**/v2/**", async (route) => route.fulfill({ response: await route.fetch({ url: route.request().url().replace("/v2/", "/v0/") }) }));
  await page.reload();
  assert.match(await outcome(page), /without the protocol checked/);
  const unreached = new Cluster(["party-0", "party-1"], "dealer", "checked");
  await assert.rejects(unreached.inferAll({ name: "secret", checked: false }, []), /does not cover the model “secret”/);
});

test("a model that checked covers at only some parties is still offered, but not under checked", async (context) => {
  context.mock.method(globalThis, "fetch", async (url) => {
    const party = Number(String(url).includes("party-1"));
    const model = { name: "normalising", digest: "00", preprocessing: null, checked: party === 0, inputs: [], outputs: [] };
    return Response.json({ party, parties: 2, models: [model] });
  });
  const models = await new Cluster(["https://party-0.invalid", "https://party-1.invalid"], "https://dealer.invalid").allModels();
  assert.deepEqual(models.map(({ name, checked }) => [name, checked]), [["normalising", false]]);
});
