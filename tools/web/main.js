// Connects the page's controls to the cluster.

import { Cluster, ClusterError } from "./cluster.js";
import { Pad } from "./pad.js";
import { decode, fit, normalise } from "./picture.js";
import { byId, showError, showResult, showStatus, showTrust } from "./view.js";

/** @typedef {{name: string, image: () => ImageData | Promise<ImageData>}} Source */

/** @param {string} name */
const setting = (name) => document.querySelector(`meta[name="strnn-${name}"]`)?.getAttribute("content") ?? "";

const cluster = new Cluster(setting("parties").split(" "), setting("dealer"));
const pad = new Pad(byId("pad", HTMLCanvasElement));
const chooser = byId("model", HTMLSelectElement);
const fileInput = byId("file", HTMLInputElement);
const tokenForm = byId("token-form", HTMLFormElement);

/** @type {import("./shares.js").Model[]} */
let models = [];
/** @type {Source | undefined} */
let source;
/** Only the latest run may show its outcome. */
let latest = 0;

async function connect() {
  const [chosen, served] = [chooser.value, await cluster.models()];
  models = served.filter((model) => model.picture);
  if (models.length === 0) throw new Error("The parties have no model in common that takes one image and gives one output, and this page can show no other.");
  chooser.replaceChildren(...models.map(({ name }) => new Option(name, name, false, name === chosen)));
  chooser.disabled = false;
  tokenForm.hidden = true;
}

/**
 * Connects if need be, and classifies the image at hand, if there is one.
 * @param {Source} [next]
 */
async function run(next = source) {
  const own = ++latest;
  source = next;
  showStatus(next ? "Classifying…" : "Connecting…");
  try {
    const image = await next?.image();
    if (models.length === 0) await connect();
    const model = models[chooser.selectedIndex];
    if (own !== latest) return;
    if (!next || !image || !model.picture) return showStatus("Choose or draw an image to begin.");
    const pixels = fit(image, model.picture);
    const result = await cluster.infer(model, normalise(pixels, model.picture));
    if (own === latest) showResult(next.name, model, model.picture, pixels, result);
  } catch (error) {
    if (own !== latest) return;
    showError(error instanceof Error ? error.message : String(error), error instanceof ClusterError);
    if (!(error instanceof ClusterError)) return;
    tokenForm.hidden = error.code !== "token";
    // The parties may have come back with other models.
    if (error.code === "refused") models = [];
  }
}

/** @param {FileList | null | undefined} files */
function take(files) {
  const file = files?.[0];
  if (file) run({ name: file.name, image: () => decode(file) });
}

byId("pick", HTMLButtonElement).addEventListener("click", () => fileInput.click());
byId("classify", HTMLButtonElement).addEventListener("click", () => run({ name: "Your drawing", image: () => pad.image() }));
byId("clear", HTMLButtonElement).addEventListener("click", () => pad.clear());
byId("retry", HTMLButtonElement).addEventListener("click", () => run());
chooser.addEventListener("change", () => run());
fileInput.addEventListener("change", () => {
  take(fileInput.files);
  // So that the same file can be chosen again.
  fileInput.value = "";
});
tokenForm.addEventListener("submit", (event) => {
  event.preventDefault();
  cluster.token = byId("token", HTMLInputElement).value.trim();
  run();
});
document.addEventListener("paste", (event) => take(event.clipboardData?.files));
for (const kind of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  document.addEventListener(kind, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", kind === "dragover");
    if (kind === "drop") take(event.dataTransfer?.files);
  });
}

showTrust(cluster.parties, cluster.dealer);
run();
