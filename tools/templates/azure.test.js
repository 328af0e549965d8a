// @ts-check
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { test } from "node:test";
import { resourceValidator } from "./arm-schemas.js";
import { deploy, newScenarios, read, scenarios } from "./deployments.js";
import { testMistakes } from "./mutate.js";

const folder = process.env.ARM_SCHEMAS;
if (!folder || !existsSync(folder)) {
  console.error("Set ARM_SCHEMAS to the absolute path of the schemas folder of Azure/azure-resource-manager-schemas.");
  process.exit(1);
}

const template = read("infra/azure/main.json");
const against = resourceValidator(folder);

/**
 * The workbook is checked only where the folder has its schema.
 * @param {{ type: string, apiVersion: string }} resource
 */
const validate = (resource) => against(resource).filter((problem) => !problem.startsWith("no schema for Microsoft.Insights/workbooks@2023-06-01"));

/**
 * The compiler has no types for the newest API versions, so each resource is validated as it would be sent.
 * @param {string} text
 */
function problems(text) {
  const resources = Object.values({ ...scenarios, ...newScenarios }).flatMap((values) => deploy(values, { template: text }).resources);
  const found = resources.flatMap(({ type, body }) => {
    const sent = JSON.parse(JSON.stringify(body, (_, value) => value ?? undefined)); // null is as good as absent
    if (type.endsWith("/queueServices/queues")) sent.name = sent.name.split("/").at(-1); // its pattern is for the last part
    return type.endsWith("/deployments") ? [] : validate(sent).map((problem) => `${type}: ${problem}`);
  });
  return [...new Set(found)];
}

test("the resources of every scenario are valid", () => assert.deepEqual(problems(template), []));

test("main.json reads no key", () => assert.doesNotMatch(template, /\blist\w+\(|AccountKey|SharedAccessKey/));

testMistakes(template, problems, [
  ["a misspelt property", '"httpsOnly"', '"httpOnly"', /unknown property httpOnly/],
  ["a misspelt resource key", '"sku"', '"skew"', /unknown property skew/],
  ["a bad enum", '"blobContainer"', '"blobBucket"', /"blobBucket" must be equal to one of/],
  ["a wrong type", '"reserved": true', '"reserved": "yes"', /reserved: "yes" must be boolean/],
  ["an unknown API version", '"2023-01-31"', '"2023-01-32"', /no schema for .*2023-01-32/],
  ["a misspelt property in a variable", '"allowSharedKeyAccess"', '"allowSharedKeys"', /unknown property allowSharedKeys/],
  ["a misspelt property in a nested template", '"topicType"', '"topicKind"', /unknown property topicKind/],
  ["a bad enum in a nested template", '"EventGridSchema"', '"GridSchema"', /"GridSchema"/],
  ["a misspelt property in one branch", '"queueMessageTimeToLiveInSeconds"', '"ttl"', /unknown property ttl/],
  ["a bad enum in the other branch", '"ServiceBusQueue"', '"BusQueue"', /"BusQueue"/],
]);
