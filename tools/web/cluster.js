// The client of the HTTP API. It runs in a browser, and in Node.

import { combineAll, splitAll } from "./shares.js";

/** @typedef {import("./shares.js").Model} Model */
/** @typedef {import("./model.js").V2Model} V2Model */
/** @typedef {(stage: "splitting" | "computing" | "waiting" | "combining") => void | Promise<void>} OnStage */

const DESCRIBE_LIMIT_MS = 10_000;
const PROBE_LIMIT_MS = 3000;
const QUERY_LIMIT_MS = 120_000;
/** How long to wait before each further try at a busy cluster. */
const PAUSES_MS = [100, 400, 1000];

/** A refusal, or a member that cannot be reached. `code` is the API's. */
export class ClusterError extends Error {
  /**
   * @param {string} message
   * @param {string} code
   */
  constructor(message, code) {
    super(message);
    this.code = code;
  }
}

export class Cluster {
  /** The version that `allModels` found every party to speak. */
  #newestVersion = "v2";

  /**
   * @param {string[]} parties Each party's URL, in order.
   * @param {string} dealer
   */
  constructor(parties, dealer) {
    if (parties.length < 2 || new Set([...parties, dealer]).size !== parties.length + 1) {
      throw new Error("This page must name at least two parties and a dealer, each at its own address.");
    }
    this.parties = parties;
    this.dealer = dealer;
    this.token = "";
    /** The model that the operators want shown first, once the models have been asked for. */
    this.defaultModel = "";
  }

  /**
   * The models of `/v1` that every party describes alike.
   * @returns {Promise<Model[]>}
   */
  async models() {
    return common(await this.#describe("v1"));
  }

  /**
   * All models that every party describes alike, with lists of `inputs` and `outputs`.
   * @returns {Promise<V2Model[]>}
   */
  async allModels() {
    try {
      const lists = await this.#describe("v2");
      this.#newestVersion = "v2";
      // During an upgrade, only the fields that every party knows can be compared, and so only those are trusted.
      const isCurrent = lists.flat().every((model) => "preprocessing" in model);
      return common(isCurrent ? lists : lists.map((list) => list.map(withoutNewerFields)));
    } catch (error) {
      if (!(error instanceof ClusterError && error.code === "not_found")) throw error;
      // The first release has only /v1.
      const models = await this.models();
      this.#newestVersion = "v1";
      return models.map(withPorts);
    }
  }

  /**
   * Evaluates one of `models()` on `values`. Each try has its own ticket and shares.
   * @param {Model} model
   * @param {ArrayLike<number>} values
   */
  async infer(model, values) {
    const { outputs, ...rest } = await this.#query("v1", withPorts(model), values, () => {});
    return { output: outputs[0], ...rest };
  }

  /**
   * Evaluates one of `allModels()` on `values`, which holds its inputs one after another.
   * @param {V2Model} model
   * @param {ArrayLike<number>} values
   * @param {OnStage} [onStage] Is called and awaited before each stage.
   */
  inferAll(model, values, onStage = () => {}) {
    return this.#query(this.#newestVersion, model, values, onStage);
  }

  /**
   * Each party's list of models.
   * @param {string} version
   * @returns {Promise<any[][]>}
   */
  #describe(version) {
    const signal = AbortSignal.timeout(DESCRIBE_LIMIT_MS);
    const describe = async (/** @type {string} */ url, /** @type {number} */ index) => {
      const list = await (await this.#fetch(`Party ${index}`, url, `/${version}/models`, { signal })).json();
      // Two addresses of one party would give it two shares.
      if (list.party !== index || list.parties !== this.parties.length) {
        throw new Error(`Party ${index} says that it is party ${list.party} of ${list.parties}. This page’s list of parties is wrong.`);
      }
      if (index === 0) this.defaultModel = list.default ?? "";
      return list.models;
    };
    return Promise.all(this.parties.map(describe));
  }

  /**
   * @param {string} version
   * @param {V2Model} model
   * @param {ArrayLike<number>} values
   * @param {OnStage} onStage
   */
  async #query(version, model, values, onStage) {
    for (const pause of PAUSES_MS) {
      try {
        return await this.#attempt(version, model, values, onStage);
      } catch (error) {
        if (!(error instanceof ClusterError && error.code === "busy")) throw error;
        await onStage("waiting");
        await new Promise((resolve) => setTimeout(resolve, pause * (0.5 + Math.random())));
      }
    }
    return this.#attempt(version, model, values, onStage);
  }

  /**
   * @param {string} version
   * @param {V2Model} model
   * @param {ArrayLike<number>} values
   * @param {OnStage} onStage
   */
  async #attempt(version, model, values, onStage) {
    const start = performance.now();
    await onStage("splitting");
    const shares = splitAll(model, values, this.parties.length);
    await onStage("computing");
    const stop = new AbortController();
    const request = { method: "POST", signal: AbortSignal.any([stop.signal, AbortSignal.timeout(QUERY_LIMIT_MS)]) };
    try {
      const { id } = await (await this.#fetch("The dealer", this.dealer, `/${version}/tickets/${model.digest}`, request)).json();
      const ask = (/** @type {string} */ url, /** @type {number} */ index) =>
        this.#fetch(`Party ${index}`, url, `/${version}/queries/${encodeURIComponent(id)}`, { ...request, body: shares[index] });
      const responses = await Promise.all(this.parties.map(ask));
      const answers = await Promise.all(responses.map((response) => response.arrayBuffer()));
      await onStage("combining");
      return {
        outputs: combineAll(model, answers, values),
        shares,
        ms: performance.now() - start,
        rounds: Number(responses[0].headers.get("strnn-rounds")),
        ownBytes: [...shares, ...answers].reduce((sum, part) => sum + part.byteLength, 0),
        peerBytes: responses.reduce((sum, response) => sum + Number(response.headers.get("strnn-peer-bytes")), 0),
      };
    } finally {
      stop.abort();
    }
  }

  /**
   * @param {string} who
   * @param {string} member Its URL.
   * @param {string} path
   * @param {RequestInit} request
   * @returns {Promise<Response>}
   */
  async #fetch(who, member, path, request) {
    const down = (/** @type {string} */ name) => new ClusterError(`${name} is down or cannot be reached. Try again in a moment.`, "party_down");
    // A header is a string of bytes, and the members read their tokens as UTF-8.
    const token = String.fromCharCode(...new TextEncoder().encode(this.token));
    const headers = new Headers(this.token ? { authorization: `Bearer ${token}` } : {});
    // A redirect could hand a share to someone else.
    const response = await fetch(member + path, { ...request, headers, redirect: "error", credentials: "omit", cache: "no-store" }).catch(() => null);
    if (!response) {
      if (request.signal?.reason?.name === "TimeoutError") throw new ClusterError(`${who} is down or did not answer in time. Try again in a moment.`, "party_down");
      if (request.signal?.aborted || !(await refusesOrigin(member))) throw down(who);
      const cure = `Its operator must list ${location.origin} in web.origins.`;
      throw new ClusterError(`${who} is running, but does not serve pages from this origin. ${cure}`, "origin");
    }
    if (response.ok) return response;
    const { error } = await response.json().catch(() => ({}));
    if (!error) throw down(who);
    if (error.code === "party_down") throw down(`Party ${error.party}`);
    if (error.code === "busy" || error.code === "abandoned") throw new ClusterError("The cluster is busy. Try again in a moment.", "busy");
    if (error.code === "token" && this.token) throw new ClusterError(`${who} says that this access token is wrong. Check it, or ask its operator.`, "token");
    throw new ClusterError(`${who} ${error.message}.`, error.code);
  }
}

/**
 * Whether a member answers, but does not let this page read the answer. A browser reports that just like a dead server.
 * The probes carry no token and no body.
 * @param {string} member
 */
async function refusesOrigin(member) {
  if (!globalThis.location) return false;
  const answers = (/** @type {RequestMode} */ mode) =>
    fetch(`${member}/v1/models`, { mode, credentials: "omit", cache: "no-store", signal: AbortSignal.timeout(PROBE_LIMIT_MS) }).then(
      () => true,
      () => false,
    );
  // The second probe keeps one dropped connection from passing for a refusal.
  return (await answers("no-cors")) && !(await answers("cors"));
}

/**
 * The models that are alike in every list.
 * @template T
 * @param {T[][]} lists
 */
function common([first, ...others]) {
  return first.filter((model) => others.every((list) => list.some((other) => JSON.stringify(other) === JSON.stringify(model))));
}

/**
 * @param {Model} model
 * @returns {V2Model}
 */
function withPorts({ input, output, ...rest }) {
  return { ...rest, inputs: [input], outputs: [output] };
}

/**
 * The model as a party describes it that knows neither `preprocessing` nor the outputs' `kind`.
 * @param {V2Model} model
 */
function withoutNewerFields(model) {
  const older = structuredClone(model);
  delete older.preprocessing;
  delete older.calibrated;
  for (const output of older.outputs) {
    delete output.kind;
    delete output.grid;
    delete output.labels;
  }
  return older;
}
