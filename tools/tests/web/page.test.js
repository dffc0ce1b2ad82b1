import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { demo, deploy, folder, isInView, open, outcome, repository, sample, strnn, test, upload } from "./support.js";

const NAMES = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"];
const network = (number) => repository(`models/network${number}.onnx`);
// Network III takes longer to plan than to run, so that is done once.
strnn("convert", network(3), "-o", "network3.strnn");
const cluster = await deploy("plain", 18300, { models: () => [network(2), "network3.strnn"] });

async function shownScores(page) {
  const rows = await page.locator("#scores li").evaluateAll((rows) => rows.map((row) => [row.firstChild.textContent, row.lastChild.textContent]));
  return rows.map(([label, percent]) => [label, parseFloat(percent) / 100]);
}

async function assertAsTheCommand(page, file, model, tolerance) {
  const { label, output } = cluster.classify(file, "--model", model);
  assert.equal(await outcome(page), label);
  const chance = 1 / output.reduce((sum, logit) => sum + Math.exp(logit - Math.max(...output)), 0);
  const [[, shown]] = await shownScores(page);
  assert.ok(Math.abs(shown - chance) < tolerance, `${shown} for ${chance}`);
}

test("uploads get the class and the score that the command gets", async () => {
  const { page, complaints } = await open(cluster.origin);
  for (const [digit, name] of NAMES.entries()) {
    assert.equal(await upload(page, sample(name)), `${digit}`);
  }
  await page.selectOption("#model", "network3");
  await assertAsTheCommand(page, sample("nine"), "network3", 0.02);
  assert.deepEqual(complaints, []);
});

test("each party gets one fresh share, and nothing else leaves the page", async () => {
  const { page, requests } = await open(cluster.origin);
  const sent = [];
  for (const name of ["seven", "seven", "one"]) {
    requests.length = 0;
    await upload(page, sample(name));
    const id = requests[1].url().split("/").pop();
    const [ticket, ...queries] = requests.map((request) => `${request.method()} ${request.url()}`);
    assert.match(id, /^[0-9a-f]{32}$/);
    assert.deepEqual(queries, [0, 1].map((party) => `POST ${cluster.urls[party]}/v2/queries/${id}`));
    assert.equal(requests[0].postDataBuffer(), null);
    const shares = requests.slice(1).map((request) => new BigUint64Array(Uint8Array.from(request.postDataBuffer()).buffer));
    const headers = await Promise.all(requests.map(async (request) => ({ ...(await request.allHeaders()), ":path": "" })));
    sent.push({ id, ticket, headers, shares, sum: shares[0].map((word, at) => word + shares[1][at]) });
  }
  const [first, again, other] = sent;
  assert.deepEqual([other.ticket, other.headers], [first.ticket, first.headers]);
  assert.deepEqual(again.sum, first.sum);
  assert.notDeepEqual(other.sum, first.sum);
  assert.notEqual(again.id, first.id);
  for (const party of [0, 1]) {
    assert.equal(first.shares[party].length, 784);
    assert.ok(first.shares[party].every((word, at) => word !== again.shares[party][at]));
    const ones = [...first.shares[party]].map((word) => word.toString(2)).join("").replaceAll("0", "").length;
    assert.ok(Math.abs(ones / (784 * 64) - 0.5) < 0.015, `${ones} bits are set`);
  }
  const drawn = await page.locator("#pictures canvas").nth(2).evaluate((canvas) => [...canvas.getContext("2d").getImageData(0, 0, 28, 28).data]);
  assert.deepEqual(drawn.filter((_, at) => at % 4 === 0), [...other.shares[1]].map((word) => Number(word >> 56n)));
  assert.equal(await page.evaluate(() => fetch("/style.css").then(() => "sent", () => "blocked")), "blocked");
});

test("a drawing by pointer or by keyboard is read as the command reads it", async () => {
  const { page } = await open(cluster.origin);
  await page.click("#classify");
  assert.match(await outcome(page), /pad is empty/);
  const box = await page.locator("#pad").boundingBox();
  const at = (x, y) => page.mouse.move(box.x + x * box.width, box.y + y * box.height, { steps: 5 });
  await at(0.27, 0.27);
  await page.mouse.down();
  await at(0.72, 0.27);
  await at(0.45, 0.82);
  await page.mouse.up();
  await page.click("#classify");
  assert.equal(await outcome(page), "7");
  const png = await page.locator("#pad").evaluate((canvas) => canvas.toDataURL());
  writeFileSync(join(folder, "drawn.png"), Buffer.from(png.split(",")[1], "base64"));
  await assertAsTheCommand(page, "drawn.png", "network2", 0.01);

  await page.reload();
  await page.focus("#pad");
  for (const key of [...Array(4).fill("ArrowUp"), "Space", ...Array(8).fill("ArrowDown"), "Tab", "Enter"]) await page.keyboard.press(key);
  assert.equal(await outcome(page), "1");
});

test("a rotated phone photo is turned upright, on a phone's screen", async () => {
  const { page } = await open(cluster.origin, { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true });
  const photo = repository("tools/tests/fixtures/web/four_on_its_side.jpg");
  assert.equal(await upload(page, photo), "4");
  await assertAsTheCommand(page, photo, "network2", 0.02);
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  assert.ok(await isInView(page, "#answer"));
  await page.evaluate(() => scrollTo(0, 0));
  await upload(page, { name: "notes.png", mimeType: "image/png", buffer: Buffer.from("words") });
  assert.ok(await isInView(page, "#error"));
});

test("the controls and the samples fit the model", async () => {
  const { page, complaints } = await open(cluster.origin);
  const trySample = (name) => page.getByRole("button", { name }).click().then(() => outcome(page));
  assert.match(await page.textContent("#about"), /one handwritten digit/);
  for (const [name, label] of [["A two", "2"], ["A three", "3"], ["A five", "5"], ["An eight", "8"]]) assert.equal(await trySample(name), label);
  await page.selectOption("#model", "network3");
  assert.match(await page.textContent("#about"), /10 classes: airplane, .* and truck/);
  assert.deepEqual([await page.isVisible("#pad"), await page.isVisible("#chosen")], [false, false]);
  assert.equal(await trySample("A ship"), "ship");
  assert.ok((await page.locator("#chosen canvas").boundingBox()).width > 300);
  assert.deepEqual(complaints, []);
});

test("a small digit in a corner is found, and a blank page is an error", async () => {
  const { page } = await open(await demo(network(1), "--resize", "digit"));
  const paper = async (path) => {
    const url = await page.evaluate((path) => {
      const context = Object.assign(document.createElement("canvas"), { width: 600, height: 800 }).getContext("2d");
      Object.assign(context, { fillStyle: "#ccc", lineWidth: 4 }).fillRect(0, 0, 600, 800);
      context.stroke(new Path2D(path));
      return context.canvas.toDataURL();
    }, path);
    return { name: "paper.png", mimeType: "image/png", buffer: Buffer.from(url.split(",")[1], "base64") };
  };
  assert.equal(await upload(page, await paper("M60 60H150L95 200")), "7");
  assert.match(await upload(page, await paper("")), /looks blank/);
});

test("a long query shows its stage and the time", async () => {
  const { page } = await open(cluster.origin);
  let release;
  const released = new Promise((resolve) => (release = resolve));
  await page.route("**/tickets/*", (route) => released.then(() => route.continue()));
  await page.setInputFiles("#file", sample("seven"));
  await page.locator("#elapsed", { hasText: /^[1-9]/ }).waitFor();
  assert.match(await page.textContent("#status"), /parties are computing/);
  release();
  assert.equal(await outcome(page), "7");
  assert.equal(await page.isVisible("#progress"), false);
});

test("parties of earlier releases still serve the page", async () => {
  const withoutNewerFields = async (route) => {
    const response = await route.fetch();
    const json = await response.json();
    for (const model of json.models) {
      delete model.preprocessing;
      for (const key of ["kind", "grid", "labels"]) delete model.outputs[0][key];
    }
    await route.fulfill({ response, json });
  };
  const withoutV2 = async (route) => route.fulfill({ response: await route.fetch({ url: route.request().url().replace("/v2/", "/v0/") }) });
  const { page } = await open(cluster.origin);
  for (const [pattern, handler] of [[`${cluster.urls[1]}/v2/models`, withoutNewerFields], ["**/v2/**", withoutV2]]) {
    await page.route(pattern, handler);
    await page.reload();
    assert.equal(await upload(page, sample("seven")), "7");
    assert.ok(await page.isVisible("#pad"));
  }
});

test("images can be dropped and pasted", async () => {
  const { page } = await open(cluster.origin);
  for (const [kind, name, label] of [["drop", "three", "3"], ["paste", "five", "5"]]) {
    await page.evaluate(([kind, bytes]) => {
      const data = new DataTransfer();
      data.items.add(new File([Uint8Array.from(bytes)], "digit.png"));
      document.dispatchEvent(kind === "drop" ? new DragEvent(kind, { dataTransfer: data }) : new ClipboardEvent(kind, { clipboardData: data }));
    }, [kind, [...readFileSync(sample(name))]]);
    assert.equal(await outcome(page), label);
  }
});

test("the demo shows labels and file names as text", async () => {
  const markup = '<img src=x onerror="document.title=1">';
  writeFileSync(join(folder, "labels.txt"), NAMES.map((name) => markup + name).join("\n"));
  const { page, complaints } = await open(await demo(network(1), "--labels", "labels.txt", "--parties", "3"));
  assert.equal(await upload(page, { name: `${markup}.png`, mimeType: "image/png", buffer: readFileSync(sample("two")) }), `${markup}two`);
  assert.deepEqual([await page.locator("main img").count(), await page.locator("#pictures canvas").count()], [0, 4]);
  assert.match(await upload(page, { name: "<b>notes.png", mimeType: "image/png", buffer: Buffer.from("words") }), /“<b>notes.png” is not an image/);
  assert.deepEqual(complaints, []);
});

test("the overflow alarm is read in the browser", async () => {
  strnn("convert", network(1), "-o", "narrow.strnn", "--resize", "stretch", "--scale", "32", "--calibrate", repository("tools/tests/fixtures/web/dot.png"));
  const { page } = await open(await demo("narrow.strnn"));
  assert.match(await upload(page, sample("eight")), /left the range of layer “square/);
});

test("secret weights give the same answers", async () => {
  const residual = repository("tools/tests/fixtures/models/residual.onnx");
  const models = { network1: network(1), network2: network(2), network3: "network3.strnn", residual };
  const answers = Object.entries(models).map(([name, model]) => [name, JSON.parse(strnn("run", model, sample("nine"), "--json")).results[0]]);
  for (const parties of ["2", "3"]) {
    const { page } = await open(await demo(...Object.values(models), "--secret-weights", "--parties", parties));
    for (const [name, expected] of answers) {
      await page.selectOption("#model", name);
      assert.equal(await upload(page, sample("nine")), expected.label ?? `class ${expected.class}`);
    }
  }
});

test("a lone score and sigmoid outputs are shown as they are", async () => {
  const [lone, pair] = ["one_score", "two_sigmoids"].map((name) => repository(`tools/tests/fixtures/web/${name}.onnx`));
  const { page } = await open(await demo(lone, pair));
  assert.equal(await upload(page, sample("one")), "-2.000");
  await page.selectOption("#model", "two_sigmoids");
  await upload(page, sample("one"));
  assert.deepEqual(await page.locator("#scores li > :last-child").allTextContents(), ["73.1 %", "11.9 %"]);
});
