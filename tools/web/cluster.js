// The client of the HTTP API. It runs in a browser, and in Node.

import { combine, split } from "./shares.js";

/** @typedef {import("./shares.js").Model} Model */

const DESCRIBE_LIMIT_MS = 10_000;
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
  }

  /**
   * The models that every party describes alike.
   * @returns {Promise<Model[]>}
   */
  async models() {
    const signal = AbortSignal.timeout(DESCRIBE_LIMIT_MS);
    const describe = async (/** @type {string} */ url, /** @type {number} */ index) => {
      const list = await (await this.#fetch(`Party ${index}`, `${url}/v1/models`, { signal })).json();
      // Two addresses of one party would give it two shares.
      if (list.party !== index || list.parties !== this.parties.length) {
        throw new Error(`Party ${index} says that it is party ${list.party} of ${list.parties}. This page’s list of parties is wrong.`);
      }
      return /** @type {Model[]} */ (list.models);
    };
    const [first, ...others] = await Promise.all(this.parties.map(describe));
    return first.filter((model) => others.every((list) => list.some((other) => JSON.stringify(other) === JSON.stringify(model))));
  }

  /**
   * Evaluates `model` on `values`. Each try has its own ticket and shares.
   * @param {Model} model
   * @param {ArrayLike<number>} values
   */
  async infer(model, values) {
    for (const pause of PAUSES_MS) {
      try {
        return await this.#attempt(model, values);
      } catch (error) {
        if (!(error instanceof ClusterError && error.code === "busy")) throw error;
        await new Promise((resolve) => setTimeout(resolve, pause * (0.5 + Math.random())));
      }
    }
    return this.#attempt(model, values);
  }

  /**
   * @param {Model} model
   * @param {ArrayLike<number>} values
   */
  async #attempt(model, values) {
    const start = performance.now();
    const shares = split(model, values, this.parties.length);
    const stop = new AbortController();
    const request = { method: "POST", signal: AbortSignal.any([stop.signal, AbortSignal.timeout(QUERY_LIMIT_MS)]) };
    try {
      const { id } = await (await this.#fetch("The dealer", `${this.dealer}/v1/tickets/${model.digest}`, request)).json();
      const ask = (/** @type {string} */ url, /** @type {number} */ index) =>
        this.#fetch(`Party ${index}`, `${url}/v1/queries/${encodeURIComponent(id)}`, { ...request, body: shares[index] });
      const responses = await Promise.all(this.parties.map(ask));
      const answers = await Promise.all(responses.map((response) => response.arrayBuffer()));
      return {
        output: combine(model, answers, values),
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
   * @param {string} url
   * @param {RequestInit} request
   * @returns {Promise<Response>}
   */
  async #fetch(who, url, request) {
    const down = (/** @type {string} */ name) => new ClusterError(`${name} is down or cannot be reached. Try again in a moment.`, "party_down");
    const headers = new Headers(this.token ? { authorization: `Bearer ${this.token}` } : {});
    // A redirect could hand a share to someone else.
    const response = await fetch(url, { ...request, headers, redirect: "error", credentials: "omit", cache: "no-store" }).catch(() => {
      throw down(who);
    });
    if (response.ok) return response;
    const { error } = await response.json().catch(() => ({}));
    if (!error) throw down(who);
    if (error.code === "party_down") throw down(`Party ${error.party}`);
    if (error.code === "busy" || error.code === "abandoned") throw new ClusterError("The cluster is busy. Try again in a moment.", "busy");
    throw new ClusterError(`${who} ${error.message}.`, error.code);
  }
}
