import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test as anyTest } from "node:test";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import { chromium } from "playwright-core";

export const repository = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
export const sample = (name) => repository(`datasets/samples/${name}.png`);
const BINARY = process.env.STRNN ?? repository("target/debug/strnn");

const children = [];
export const folder = mkdtempSync(join(tmpdir(), "strnn-web-"));
const executablePath = process.env.CHROMIUM ?? spawnSync("sh", ["-c", "command -v chromium || command -v chromium-browser"]).stdout.toString().trim();
const browser = executablePath ? await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] }) : null;

/** A test that needs the browser. The pages and the processes that it starts end with it. */
export function test(name, body) {
  anyTest(name, { skip: !browser && "Chromium is not installed; set CHROMIUM to its path" }, async (t) => {
    const earlier = children.length;
    t.after(async () => {
      await Promise.all(browser.contexts().map((context) => context.close()));
      children.splice(earlier).forEach((child) => child.kill("SIGKILL"));
    });
    await body(t);
  });
}

after(async () => {
  await browser?.close();
  children.forEach((child) => child.kill("SIGKILL"));
  rmSync(folder, { recursive: true });
});

export const strnn = (...words) => execFileSync(BINARY, words, { cwd: folder, stdio: "pipe" }).toString();

export function background(...words) {
  children.push(spawn(BINARY, words, { cwd: folder, stdio: ["ignore", "pipe", "ignore"] }));
  return children.at(-1);
}

export async function demo(...words) {
  const { stdout } = background("demo", "--port", "0", ...words);
  const [line] = await Promise.race([once(stdout, "data"), once(stdout, "end")]);
  if (!line) throw new Error("the demo ended before it printed its address");
  return line.toString().trim();
}

export async function until(holds) {
  for (let tries = 0; !(await holds().catch(() => false)); tries++) {
    if (tries > 600) throw new Error(`never: ${holds}`);
    await setTimeout(100);
  }
}

/** Two parties and a dealer with the API over HTTPS, and the page as static files on another origin. */
export async function deploy(name, base, { models, masks = [], web = "", edit = (config) => config, origins = (own) => own }) {
  const site = createServer((request, response) => {
    const file = request.url === "/" ? "index.html" : request.url.slice(1);
    response.setHeader("content-type", { html: "text/html", css: "text/css", svg: "image/svg+xml", js: "text/javascript" }[file.split(".").pop()]);
    response.end(readFileSync(join(folder, name, "site", file)));
  });
  await once(site.listen(0, "127.0.0.1").unref(), "listening");
  const origin = `http://127.0.0.1:${site.address().port}`;
  const urls = [0, 1, 2].map((member) => `https://127.0.0.1:${base + 100 + member}`);
  strnn("cluster", "init", name, "--base-port", `${base}`);
  strnn("keygen", `${name}/https`);
  strnn("page", `${name}/site`, "--party", urls[0], urls[1], "--dealer", urls[2]);
  const starts = ["party-0", "party-1", "dealer"].map((member, index) => {
    const config = join(folder, name, `${member}.toml`);
    const table = `[web]\nlisten = "127.0.0.1:${base + 100 + index}"\ncertificate = "https.crt"\nkey = "https.key"\norigins = ["${origins(origin, index)}"]\n${web}\n`;
    writeFileSync(config, edit(readFileSync(config, "utf8"), index) + table);
    return () => (index < 2 ? background("party", "--config", config, ...models(index)) : background("dealer", "--config", config, ...masks));
  });
  const members = starts.map((start) => start());
  const ready = (member) => until(async () => (await fetch(`http://127.0.0.1:${base + member}/readyz`)).ok);
  await Promise.all([0, 1, 2].map(ready));
  const classify = (file, ...words) => JSON.parse(strnn("classify", "--config", `${name}/client.toml`, "--json", file, ...words)).results[0];
  return { origin, urls, members, starts, ready, classify };
}

/** A page whose every request and complaint is kept. */
export async function open(url, options = {}) {
  const page = await (await browser.newContext({ ignoreHTTPSErrors: true, ...options })).newPage();
  const seen = { page, requests: [], complaints: [] };
  page.on("request", (request) => seen.requests.push(request));
  page.on("pageerror", (error) => seen.complaints.push(error.message));
  page.on("console", (message) => message.text().includes("Content Security Policy") && seen.complaints.push(message.text()));
  await page.goto(url);
  await page.waitForFunction(() => !document.getElementById("status").textContent.endsWith("…"));
  return seen;
}

/** The class or the error that the page ends up showing. */
export async function outcome(page) {
  return page.locator("#status strong, #error:not([hidden])").textContent();
}

export async function upload(page, file) {
  await page.setInputFiles("#file", file);
  return outcome(page);
}

export function isInView(page, selector) {
  return page.locator(selector).evaluate((element) => {
    const { top, bottom } = element.getBoundingClientRect();
    return top >= 0 && bottom <= innerHeight && bottom > top;
  });
}
