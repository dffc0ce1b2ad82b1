// Connects the page's controls to the cluster.

import { Cluster, ClusterError } from "./cluster.js";
import { byId } from "./dom.js";
import { asImageModel, readsDigits } from "./model.js";
import { Pad } from "./pad.js";
import { decode, fit, normalise } from "./picture.js";
import { prepareResult, revealAnswer, showChosen, showError, showModel, showStage, showStatus, showTrust, startProgress } from "./view.js";
import { yieldIfDue } from "./yield.js";

/** @typedef {{name: string, image: () => ImageData | Promise<ImageData>, isFile?: boolean}} Source */

/** @param {string} name */
const setting = (name) => document.querySelector(`meta[name="strnn-${name}"]`)?.getAttribute("content") ?? "";

const cluster = new Cluster(setting("parties").split(" "), setting("dealer"), setting("protocol") || "sealed");
const pad = new Pad(byId("pad", HTMLCanvasElement));
const chooser = byId("model", HTMLSelectElement);
const fileInput = byId("file", HTMLInputElement);
const tokenForm = byId("token-form", HTMLFormElement);

/** @type {import("./model.js").ImageModel[]} */
let models = [];
/** @type {Source | undefined} */
let source;
/** Only the latest run may show its outcome. */
let latest = 0;
let offersDigits = false;

async function connect() {
  const served = await cluster.allModels();
  showTrust(cluster);
  const chosen = chooser.value || cluster.defaultModel;
  models = served.flatMap((model) => asImageModel(model) ?? []);
  if (models.length === 0) throw new Error("The parties have no model in common that takes one image, and this page can show no other.");
  chooser.replaceChildren(...models.map(({ name }) => new Option(name, name, false, name === chosen)));
  chooser.disabled = false;
  offerModel();
}

/** Fits the page to the chosen model. */
function offerModel() {
  const model = models[chooser.selectedIndex];
  if (!model) return;
  // A sample or a drawing means nothing to the other sort of model.
  if (offersDigits !== readsDigits(model.preprocessing) && !source?.isFile) source = undefined;
  offersDigits = readsDigits(model.preprocessing);
  showModel(model, (image) => run({ name: "The sample", image: () => image }));
}

/**
 * Connects if need be, and runs the model on the image at hand, if there is one.
 * @param {Source} [next]
 */
async function run(next = source) {
  const own = ++latest;
  source = next;
  tokenForm.hidden = true;
  showChosen();
  startProgress();
  showStage(next ? "reading" : "connecting");
  if (next) revealAnswer();
  try {
    const isLatest = () => own === latest;
    const wasConnected = models.length > 0;
    await evaluate(next, isLatest).catch((error) => {
      if (!(wasConnected && isLatest() && error instanceof ClusterError && error.code === "refused")) throw error;
      // The operators may have replaced the model since the page asked for it.
      models = [];
      return evaluate(next, isLatest);
    });
  } catch (error) {
    if (own === latest) fail(error);
  }
}

/**
 * @param {Source | undefined} next
 * @param {() => boolean} isLatest
 */
async function evaluate(next, isLatest) {
  const chosen = next && { name: next.name, image: await next.image() };
  if (chosen && isLatest()) {
    showChosen(chosen);
    revealAnswer();
  }
  if (models.length === 0) await connect();
  if (!isLatest()) return;
  if (!chosen) return showStatus(offersDigits ? "Choose or draw an image to begin." : "Choose an image or a sample to begin.");
  const model = models[chooser.selectedIndex];
  const pixels = await fit(chosen.image, model.preprocessing);
  if (!isLatest()) return;
  const result = await cluster.inferAll(model, normalise(pixels, model.preprocessing, chosen.image), (stage) => {
    if (isLatest()) showStage(stage);
    return yieldIfDue();
  });
  const show = await prepareResult(chosen.name, model, pixels, result);
  if (!isLatest()) return;
  show();
  revealAnswer();
}

/** @param {unknown} error */
function fail(error) {
  const code = error instanceof ClusterError ? error.code : null;
  showError(error instanceof Error ? error.message : String(error), code !== null && code !== "token" && code !== "check_failed");
  tokenForm.hidden = code !== "token";
  if (code === "token") byId("token", HTMLInputElement).focus({ preventScroll: true });
  // The parties may have come back with other models.
  if (code === "refused") models = [];
  revealAnswer();
}

/** @param {FileList | null | undefined} files */
function take(files) {
  const file = files?.[0];
  if (file) run({ name: file.name, image: () => decode(file), isFile: true });
}

byId("pick", HTMLButtonElement).addEventListener("click", () => fileInput.click());
byId("classify", HTMLButtonElement).addEventListener("click", () => run({ name: "Your drawing", image: () => pad.image() }));
byId("clear", HTMLButtonElement).addEventListener("click", () => pad.clear());
byId("retry", HTMLButtonElement).addEventListener("click", () => run());
chooser.addEventListener("change", () => {
  offerModel();
  run();
});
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

showTrust(cluster);
run();
