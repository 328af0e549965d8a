// @ts-check
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { CompositeEngine, TemplateContent } from "@aws/cloudformation-validate";
import { testMistakes } from "./mutate.js";

const template = readFileSync(new URL("../../infra/aws/template.yaml", import.meta.url), "utf8");
const engine = new CompositeEngine();
after(() => engine.free());

/**
 * Warnings count, because a bad enum value is only a warning.
 * @param {string} text
 * @returns {string[]}
 */
function problems(text) {
  return engine
    .validateTemplate(new TemplateContent(text, "template.yaml"))
    .diagnostics.filter(({ severity }) => !["INFO", "DEBUG"].includes(severity))
    .map(({ severity, ruleId, message }) => `${severity} ${ruleId}: ${message}`);
}

test("template.yaml is valid", () => assert.deepEqual(problems(template), []));

test("a new QueueName deletes no queue, and a deleted stack keeps its failures", () => {
  /** @param {string} name */
  const head = (name) => template.split(`\n  ${name}:\n    Type: AWS::SQS::Queue`)[1].split("Properties:")[0];
  assert.match(head("WorkQueue"), /UpdateReplacePolicy: Retain/);
  assert.match(head("BulkQueue"), /UpdateReplacePolicy: Retain/);
  assert.match(head("FailedQueue"), /UpdateReplacePolicy: Retain\s+DeletionPolicy: Retain/);
});

testMistakes(template, problems, [
  ["a misspelt property", "RecursiveLoop:", "RecursiveLoops:", /RecursiveLoops/],
  ["a bad enum", "RecursiveLoop: Allow", "RecursiveLoop: Permit", /Permit/],
  ["a bad enum in a list", "[ReportBatchItemFailures]", "[ReportFailures]", /ReportFailures/],
  ["an unknown parameter", "!Ref CodeKey", "!Ref CodePath", /CodePath/],
  ["an unknown attribute", "Role.Arn", "Role.Urn", /Urn/],
]);
