// @ts-check
// The parameter files that the ARM template is evaluated for, and the cloud that it is evaluated in.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { evaluate } from "./arm-evaluate.js";

/**
 * @typedef {import("./arm-functions.js").Members} Members
 * @typedef {import("./arm-evaluate.js").Outcome} Outcome
 */

/** @param {string} path from the repository's root */
export const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

/** @param {string} commit */
export const templateAt = (commit) => execFileSync("git", ["show", `${commit}:infra/azure/main.json`], { encoding: "utf8" });

export const home = "/subscriptions/ours/resourceGroups/ferry";

/** @type {(name: string, group: string, subscription?: string) => string} */
export const account = (name, group, subscription = "ours") =>
  `/subscriptions/${subscription}/resourceGroups/${group}/providers/Microsoft.Storage/storageAccounts/${name}`;

export const [prod, backup] = [account("prod", "Production"), account("backup", "backups")];
export const subnet = "/subscriptions/ours/resourceGroups/net/providers/Microsoft.Network/virtualNetworks/hub/subnets/ferry";
const least = { sources: [{ id: prod }], destinations: [{ id: backup }] };
const nulls = { containers: null, tags: null, files: null };

/** @type {Record<string, { value: import("./arm-functions.js").Value }>} */
const example = JSON.parse(read("infra/azure/parameters.example.json")).parameters;

/** @type {Record<string, Members>} */
export const scenarios = {
  least,
  everything: {
    sources: [
      { id: prod, containers: ["photos", "logs"], write: true, files: true, changeFeed: true, events: ["BlobCreated", "BlobDeleted"] },
      { id: account("tagged", "Production"), tags: true, changeFeed: true, events: [] },
    ],
    destinations: [{ id: backup, containers: ["copies"], tags: true, files: true }],
    name: "a-name-of-18-chars",
    location: "swedencentral",
    queue: "work",
    resultsQueue: "results",
    serviceBus: true,
    alertEmail: "operations@example.com",
    actionGroupIds: ["/subscriptions/ours/resourceGroups/ops/providers/Microsoft.Insights/actionGroups/pager"],
    maximumInstanceCount: 100,
    instanceMemoryMB: 512,
    appSettings: { BLOBFERRY_LOG_LEVEL: "warn", BLOBFERRY_QUEUE: "overruled" },
    operators: ["Operator"],
    producers: ["producer"],
    subnetId: subnet,
    resourceTags: { team: "storage" },
    alwaysReady: 2,
  },
  serviceBus: { ...least, serviceBus: true },
  existingTopic: { ...least, sources: [{ id: prod, systemTopic: "theirs" }] },
  otherSubscription: { ...least, sources: [{ id: account("prod", "Production", "other") }] },
  foundTopic: { ...least, foundTopics: { [prod.toLowerCase()]: "theirs" } },
  foundRole: { ...least, foundRoles: [`app ${prod} 2a2b9908-6ea1-4ae2-8e65-a410df84e7d1`.toLowerCase()] },
  nulls: { sources: [{ id: prod, ...nulls, write: null, changeFeed: null, events: null, systemTopic: null }], destinations: [{ id: backup, ...nulls }] },
  bothEnds: { sources: [{ id: prod, write: true }], destinations: [{ id: prod }], operators: ["ann", "ANN"], producers: ["ann"] },
  twoWatched: { ...least, sources: [{ id: prod, files: true }, { id: account("second", "more"), containers: ["$blobchangefeed"], changeFeed: true }] },
  example: Object.fromEntries(Object.entries(example).map(([name, { value }]) => [name, value])),
};

export const scanTopic = "/subscriptions/ours/resourceGroups/security/providers/Microsoft.EventGrid/topics/scans";

/**
 * These have parameters that no release has.
 * @type {Record<string, Members>}
 */
export const newScenarios = {
  workflows: { ...least, scanTopics: [scanTopic], replyQueues: ["done"], producers: ["producer"] },
  workflowsOnServiceBus: { ...least, scanTopics: [scanTopic], replyQueues: ["done"], resultsQueue: "done", producers: ["producer"], serviceBus: true },
};

/**
 * @param {Members} values
 * @param {{ template?: string, generation?: string }} [options] a new generation's identities have new principals
 * @returns {Outcome}
 */
export function deploy(values, { template = read("infra/azure/main.json"), generation = "" } = {}) {
  /** @type {(id: string) => Members} */
  const lookUp = (id) => ({
    location: id === home ? "westeurope" : "northeurope",
    identity: { principalId: `topic:${id.split("/").at(-1)}${generation}` },
    properties: { principalId: `app${generation}`, clientId: "client", ConnectionString: "insights", primaryEndpoints: { blob: "https://own/" } },
  });
  const parameters = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, { value }]));
  return evaluate(JSON.parse(template), parameters, { group: home, lookUp });
}
