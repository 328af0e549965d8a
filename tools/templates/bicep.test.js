// Needs the Bicep compiler, which carries Resource Manager's own expression engine.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { evaluate } from "./arm-evaluate.js";
import { home, read } from "./deployments.js";

const folder = mkdtempSync(join(tmpdir(), "bicep-"));
after(() => rmSync(folder, { recursive: true }));
cpSync(new URL("../../infra", import.meta.url), join(folder, "infra"), { recursive: true });

function bicep(command, file, env = {}) {
  const quiet = { DOTNET_CLI_TELEMETRY_OPTOUT: "1", BICEP_CHECK_VERSION: "false" };
  const run = spawnSync(process.env.BICEP, [command, join(folder, file), "--stdout", "--no-restore"], { encoding: "utf8", env: { ...process.env, ...quiet, ...env } });
  assert.equal(run.stderr, "", `warnings count:\n${run.stderr}`);
  return JSON.parse(run.stdout);
}

test("main.json is what main.bicep compiles to, with no warning", () => {
  const compiled = bicep("build", "infra/azure/main.bicep");
  const committed = JSON.parse(read("infra/azure/main.json"));
  const [used, wanted] = [compiled, committed].map(({ metadata }) => metadata._generator.version);
  assert.ok(isDeepStrictEqual(compiled, committed), `main.json is out of date: run make arm (it is from Bicep ${wanted}, and this is ${used})`);
});

test("a linter's warning counts", () => {
  writeFileSync(join(folder, "unused.bicep"), "param unused string\n");
  assert.throws(() => bicep("build", "unused.bicep"), /warnings count/);
});

test("the example compiles", () => assert.ok(bicep("build", "infra/azure/examples/main.bicep").resources));

test("azd's files compile, and pass on every parameter", () => {
  writeFileSync(join(folder, "parameters.json"), read("infra/azure/parameters.example.json"));
  const built = bicep("build-params", "infra/azd/main.bicepparam", { AZURE_ENV_NAME: "test", AZURE_LOCATION: "westeurope", BLOBFERRY_FOUND_TOPICS: '{"a":"b"}' });
  const { parameters } = JSON.parse(built.parametersJson);
  assert.deepEqual(parameters.foundTopics.value, { a: "b" });
  assert.equal(parameters.given.value.alertEmail.value, "operations@example.com");
  const module = Object.values(JSON.parse(built.templateJson).resources).find(({ type }) => type.endsWith("/deployments"));
  assert.deepEqual(Object.keys(module.properties.parameters).toSorted(), Object.keys(JSON.parse(read("infra/azure/main.json")).parameters).toSorted());
});

test("the evaluator's functions agree with Resource Manager's", () => {
  const cases = [
    "guid('a', 'Microsoft.Storage/storageAccounts/b', 'c')",
    "shallowMerge([{ a: 1, b: 2 }, { a: v.nothing }])",
    "union(v.words, ['A', 'b', 'a'])",
    "union({ a: 1 }, v.object)",
    "v.object.?missing ?? v.nothing ?? []",
    "v.object.?KEY",
    "[empty(v.nothing), empty(v.words), empty(v.none), empty(v.object)]",
    "[contains(v.words, 'a'), contains(v.words, 'A'), v.words == ['a', 'b']]",
    "flatten(map(v.words, x => map(filter(v.words, y => y != 'b'), y => '${x}-${y}-${length(v.words)}')))",
    "join(concat(split(toLower(v.path), '/'), v.words), ' ')",
    "string(v.object)",
    "map(split(trim(' a\\r\\n b\\n'), '\\n'), line => trim(line))",
    "format('{0}', 'used', 'unused')",
  ];
  const values = "{ nothing: null, none: [], words: ['a', 'b'], object: { key: ['x', 1] }, path: '/A/b' }";
  const results = `[\n${cases.join("\n")}\n]`;
  writeFileSync(join(folder, "cases.bicep"), `var v = any(${values})\nparam real array\noutput real array = real\noutput ours array = ${results}\n`);
  writeFileSync(join(folder, "cases.bicepparam"), `using 'cases.bicep'\nvar v = any(${values})\nparam real = ${results}\n`);
  const built = bicep("build-params", "cases.bicepparam");
  const { outputs } = evaluate(JSON.parse(built.templateJson), JSON.parse(built.parametersJson).parameters, { group: home, lookUp: () => ({}) });
  assert.equal(outputs.real.value.length, cases.length);
  assert.deepEqual(outputs.ours.value, outputs.real.value);
});
