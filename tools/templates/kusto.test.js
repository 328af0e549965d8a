import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { deploy, read, scenarios } from "./deployments.js";
import { queryProblems } from "./kusto.js";

const { resources } = deploy(scenarios.everything);
const propertiesOf = (type) => resources.filter((resource) => resource.type.endsWith(type)).map(({ body }) => body.properties);
const pages = ["README.md", ...readdirSync(new URL("../../docs", import.meta.url), { recursive: true }).filter((name) => name.endsWith(".md")).map((name) => `docs/${name}`)];

const queries = {
  alerts: propertiesOf("scheduledQueryRules").map(({ criteria }) => criteria.allOf[0].query),
  workbook: JSON.parse(propertiesOf("workbooks")[0].serializedData).items.flatMap(({ content }) => content.query ?? []),
  manual: pages.flatMap((page) => [...read(page).matchAll(/```kusto\n(.*?)```/gs)].map((match) => match[1])),
};

for (const [place, found] of Object.entries(queries)) {
  test(`the queries of the ${place} parse and type-check`, () => {
    assert.notEqual(found.length, 0);
    for (const query of found) assert.deepEqual(queryProblems(query), [], query);
  });
}

test("the template has every file of queries/, whole", () => {
  const words = (query) => query.trim().split(/\s+/).join(" ");
  const files = readdirSync(new URL("../../infra/azure/queries", import.meta.url)).map((name) => words(read(`infra/azure/queries/${name}`)));
  assert.deepEqual([...queries.alerts, ...queries.workbook].toSorted(), files.toSorted());
  assert.deepEqual(files.filter((query) => query.includes("//")), [], "on one line, a comment would hide the rest");
});

for (const [name, query] of [
  ["an unknown column", "traces | where mesage has 'a'"],
  ["an unknown table", "logs | count"],
  ["a syntax error", "traces | where (message == 'a'"],
  ["a wrong type", "traces | extend j = parse_json(message) | summarize count() by j.rule"],
]) {
  test(`the parser catches ${name}`, () => assert.notDeepEqual(queryProblems(query), []));
}
