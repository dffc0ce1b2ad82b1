// Evaluates a cluster's first model on the JSON list of numbers on standard input, over the HTTP API.
// It prints one line for each output.
//
//   node http_client.js DEALER_URL PARTY_URL... < input.json

import { json } from "node:stream/consumers";

import { Cluster } from "../web/cluster.js";

const [dealer, ...parties] = process.argv.slice(2);
const cluster = new Cluster(parties, dealer);
cluster.token = process.env.STRNN_TOKEN ?? "";
const [model] = await cluster.allModels();
const { outputs } = await cluster.inferAll(model, /** @type {number[]} */ (await json(process.stdin)));
for (const output of outputs) console.log(JSON.stringify(output));
