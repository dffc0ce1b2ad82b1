import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { request as httpsRequest } from "node:https";
import { join } from "node:path";
import { json } from "node:stream/consumers";

import { Cluster } from "../../web/cluster.js";
import { demo, deploy, folder, open, outcome, repository, sample, test, until, upload } from "./support.js";

const models = () => [repository("models/network2.onnx")];

test("a party that is down is named, and a retry works once it is back", async () => {
  const cluster = await deploy("down", 18310, { models });
  const { page } = await open(cluster.origin);
  cluster.members[1].kill("SIGKILL");
  await once(cluster.members[1], "exit");
  assert.match(await upload(page, sample("seven")), /^Party 1 is down/);
  assert.match(await outcome((await open(cluster.origin)).page), /^Party 1 is down/);
  cluster.starts[1]();
  await cluster.ready(1);
  await page.click("#retry");
  assert.equal(await outcome(page), "7");
  cluster.members[2].kill("SIGKILL");
  await once(cluster.members[2], "exit");
  assert.match(await upload(page, sample("seven")), /^The dealer is down/);
});

test("a busy cluster says so, and every try has new shares", async () => {
  const edit = (config, member) => (member === 1 ? config.replace("queries = 64", "queries = 1") : config);
  const { origin, urls } = await deploy("busy", 18320, { models, edit });
  const { page, requests } = await open(origin);
  // A query whose share never comes holds party 1's only place.
  const call = (method, url) => httpsRequest(url, { method, rejectUnauthorized: false });
  const ask = async (method, url) => json((await once(call(method, url).end(), "response"))[0]);
  const listed = await ask("GET", `${urls[1]}/v2/models`);
  const ticket = await ask("POST", `${urls[2]}/v2/tickets/${listed.models[0].digest}`);
  call("POST", `${urls[1]}/v2/queries/${ticket.id}`).on("error", () => {}).flushHeaders();
  await until(async () => (await (await fetch("http://127.0.0.1:18321/metrics")).text()).includes("strnn_queries_active 1"));
  assert.match(await upload(page, sample("seven")), /cluster is busy/);
  const shares = requests.map((request) => request.postDataBuffer()?.toString("hex")).filter(Boolean);
  assert.deepEqual([shares.length, new Set(shares).size], [8, 8]);
});

test("a member that does not list the page's origin is told from one that is down", async () => {
  // Only the dealer refuses the page here, and then all members refuse it under another name.
  const cluster = await deploy("foreign", 18340, { models, origins: (own, member) => (member === 2 ? "https://elsewhere.example" : own) });
  const { page, requests } = await open(cluster.origin);
  const refusal = await upload(page, sample("seven"));
  assert.ok(refusal.startsWith("The dealer is running") && refusal.endsWith(`list ${cluster.origin} in web.origins.`), refusal);
  const probes = requests.filter((request) => request.url() === `${cluster.urls[2]}/v1/models`);
  assert.deepEqual(probes.map((request) => [request.method(), request.postData()]), [["GET", null], ["GET", null]]);
  const renamed = await open(cluster.origin.replace("127.0.0.1", "localhost"));
  assert.match(await outcome(renamed.page), /^Party \d is running, but .* list http:\/\/localhost:\d+ in web.origins/);
});

test("the token, the origins, the sizes and the rate are enforced", async () => {
  writeFileSync(join(folder, "token.txt"), "open-sesame\n");
  const cluster = await deploy("guarded", 18330, { models, web: 'token_file = "../token.txt"\nrequests_per_minute = 30' });
  const { page } = await open(cluster.origin);
  assert.match(await outcome(page), /needs the access token/);
  for (const wrong of ["open-barley", "сезам"]) {
    await page.fill("#token", wrong);
    await page.keyboard.press("Enter");
    assert.match(await outcome(page), /access token is wrong/);
  }
  await page.fill("#token", "open-sesame");
  await page.keyboard.press("Enter");
  assert.equal(await upload(page, sample("four")), "4");

  const call = (member, path, options = {}) =>
    page.request.fetch(cluster.urls[member] + path, { ...options, headers: { authorization: "Bearer open-sesame", ...options.headers } });
  const status = async (...request) => (await call(...request)).status();
  assert.equal(await status(0, "/v1/models", { headers: { authorization: "Bearer other" } }), 401);
  const foreign = await call(0, "/v1/models", { headers: { origin: "https://elsewhere.example" } });
  assert.deepEqual([foreign.status(), foreign.headers()["access-control-allow-origin"]], [403, undefined]);
  const { digest } = (await (await call(0, "/v1/models")).json()).models[0];
  const ticket = async () => `/v1/queries/${(await (await call(2, `/v1/tickets/${digest}`, { method: "POST" })).json()).id}`;
  const post = (party, path, bytes = 784 * 8) => status(party, path, { method: "POST", data: Buffer.alloc(bytes) });
  assert.deepEqual([await post(0, await ticket(), 784 * 8 + 1), await post(0, await ticket(), 8)], [413, 400]);
  const query = await ticket();
  assert.deepEqual(await Promise.all([post(0, query), post(1, query)]), [200, 200]);
  assert.deepEqual([await post(0, query), await status(0, query)], [503, 404]);
  const statuses = await Promise.all(Array.from({ length: 60 }, () => status(1, "/v1/models")));
  assert.ok(statuses.includes(200) && statuses.includes(429));
});

test("the example client and the released client of /v1 work", async () => {
  const html = await (await fetch(await demo(...models()))).text();
  const [parties, dealer] = ["parties", "dealer"].map((name) => html.match(`strnn-${name}" content="([^"]+)"`)[1]);
  const stroke = Array.from({ length: 784 }, (_, at) => Number([13, 14].includes(at % 28) && at > 112 && at < 672));
  const words = [repository("tools/examples/http_client.js"), dealer, ...parties.split(" ")];
  const output = JSON.parse(execFileSync(process.execPath, words, { input: JSON.stringify(stroke) }));
  assert.equal(output.indexOf(Math.max(...output)), 1);
  const cluster = new Cluster(parties.split(" "), dealer);
  const [model] = await cluster.models();
  const result = await cluster.infer(model, stroke);
  assert.deepEqual([model.input.size, model.output.size, result.output.indexOf(Math.max(...result.output))], [784, 10, 1]);
  for (const [input, complaint] of [[stroke.with(5, null), /not a finite number/], [stroke.slice(1), /784 numbers/]]) {
    assert.throws(() => execFileSync(process.execPath, words, { input: JSON.stringify(input), stdio: "pipe" }), complaint);
  }
});
