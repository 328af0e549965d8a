// Needs OpenTofu on the PATH, and in TOFU_PLUGINS a filesystem mirror that holds the azurerm provider.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { read } from "./deployments.js";
import { testMistakes } from "./mutate.js";

const example = read("infra/azure/examples/main.tf");
const folder = mkdtempSync(join(tmpdir(), "tofu-"));
after(() => rmSync(folder, { recursive: true }));
cpSync(new URL("../../infra/azure", import.meta.url), folder, { recursive: true });

function tofu(...args) {
  const run = spawnSync("tofu", args, { cwd: join(folder, "examples"), encoding: "utf8", env: { ...process.env, CHECKPOINT_DISABLE: "1" } });
  assert.ifError(run.error);
  return run;
}

// With -plugin-dir it asks no registry.
before(() => {
  const { status, stderr } = tofu("init", "-no-color", "-backend=false", `-plugin-dir=${process.env.TOFU_PLUGINS}`);
  assert.equal(status, 0, stderr);
});

function problems(text) {
  writeFileSync(join(folder, "examples/main.tf"), text);
  return JSON.parse(tofu("validate", "-json").stdout).diagnostics.map(({ summary, detail }) => `${summary}: ${detail}`);
}

test("the Terraform example is valid", () => assert.deepEqual(problems(example), []));

testMistakes(example, problems, [
  ["a misspelt argument", "deployment_mode ", "deployment_modes", /deployment_modes/],
  ["a template that is not there", "/../main.json", "/../gone.json", /gone\.json/],
]);
