// Needs CFN_LINT_PYTHON, a Python that has cfn-lint. Its launcher is broken in some builds.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import { read } from "./deployments.js";
import { testMistakes } from "./mutate.js";

const template = read("infra/aws/template.yaml");

function problems(text) {
  const run = spawnSync(process.env.CFN_LINT_PYTHON, ["-c", "from cfnlint.runner import main; main()", "--format", "json"], { input: text, encoding: "utf8" });
  assert.ok(run.stdout, run.error ?? run.stderr);
  return JSON.parse(run.stdout).map(({ Rule, Message }) => `${Rule.Id}: ${Message}`);
}

test("cfn-lint finds nothing in template.yaml", () => assert.deepEqual(problems(template), []));

testMistakes(template, problems, [["a misspelt property", "RecursiveLoop:", "RecursiveLoops:", /RecursiveLoops/]]);
