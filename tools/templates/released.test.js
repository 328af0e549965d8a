// What a deployment over an earlier release changes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { isDeepStrictEqual as equal } from "node:util";
import { deploy, home, read, scenarios, templateAt } from "./deployments.js";

const released = templateAt("50fb40a");
const current = read("infra/azure/main.json");

const isDeployment = ({ type }) => type.endsWith("/deployments");
const isAssignment = ({ type }) => type.endsWith("/roleAssignments");

/** An assignment can be made twice, so each ID has a list. */
function byId({ resources }) {
  const found = new Map(resources.map(({ id }) => [id.toLowerCase(), []]));
  for (const resource of resources) found.get(resource.id.toLowerCase()).push(resource);
  return found;
}

// Each is a change that is meant.
const added = /-(timer-silent|queue-not-read|deliveryattemptfailcount|lag|sick-account|bulk|bulk-poison|rpo-missed|brake-tripped)$|\/blobferry-runs(\/|$)|\/managementpolicies\/default$/;
const reworded = /-(handler-cannot-start|poisoned-messages|slow-jobs|dead-lettered-messages)$/;

function sent({ id, body }) {
  const copy = structuredClone(body);
  if (reworded.test(id)) delete copy.properties.description;
  if (id.endsWith("/appsettings")) delete copy.properties.AzureWebJobs_servicebusbulk_Disabled;
  if (id.endsWith("-dead-lettered-messages")) {
    const [entities] = copy.properties.criteria.allOf[0].dimensions;
    entities.values = entities.values.filter((queue) => !queue.endsWith("-bulk"));
  }
  return copy;
}

/** Lists what deploying the template would change, or do in another order. */
function changes(values, template) {
  const [before, after] = [deploy(values, { template: released }), deploy(values, { template })];
  const [old, now] = [byId(before), byId(after)];
  const found = [...now].filter(([id, [resource]]) => !old.has(id) && !isDeployment(resource) && !added.test(id)).map(([id]) => `new: ${id}`);
  for (const [id, instances] of old) {
    if (now.get(id)?.length !== instances.length) found.push(`gone: ${id}`);
    if (!now.has(id) || isDeployment(instances[0])) continue;
    for (const [i, resource] of now.get(id).entries()) {
      const earlier = resource.after.map((other) => other.toLowerCase());
      const overtaken = instances[i]?.after.find((other) => !other.includes("/deployments/") && !earlier.includes(other.toLowerCase()));
      if (overtaken) found.push(`no longer after ${overtaken}: ${id}`);
      if (!instances[i] || !equal(sent(resource), sent(instances[i]))) found.push(`changed: ${id}`);
    }
  }
  return equal(before.outputs, after.outputs) ? found : [...found, "changed: the outputs"];
}

for (const [name, values] of Object.entries(scenarios)) {
  test(`${name}: over 50fb40a, only alerts, the bulk queue and the runs' container change`, () => assert.deepEqual(changes(values, current), []));
}

test("the parameters are declared as in 50fb40a", () => {
  const [before, after] = [JSON.parse(released), JSON.parse(current)];
  const { lagAlertSeconds, runRetentionDays, replyQueues, scanTopics, ...kept } = after.parameters;
  assert.deepEqual(kept, before.parameters);
  assert.deepEqual([lagAlertSeconds.defaultValue, runRetentionDays.defaultValue, replyQueues.defaultValue, scanTopics.defaultValue], [60, 90, [], []]);
  assert.ok(after.definitions.destination.properties.history.nullable);
  delete after.definitions.destination.properties.history;
  for (const type of Object.keys(before.definitions)) assert.deepEqual(after.definitions[type], before.definitions[type]);
});

for (const [name, right, wrong, expected] of [
  ["a renamed assignment", "format(variables('paths').account, lambdaVariables('g').name), ", "", /gone: .*roleassignments/],
  ["another property", '"maxDeliveryAttempts": 30', '"maxDeliveryAttempts": 3', /changed: .*eventsubscriptions/],
  ["another output", "BLOBFERRY_RESULTS_QUEUE", "RESULTS", /changed: the outputs/],
  ["a lost dependency", /"identity",\s+"roles",/, '"identity",', /no longer after .*roleAssignments/],
]) {
  test(`the comparison catches ${name}`, () => assert.match(changes(scenarios.everything, current.replace(right, () => wrong)).join("\n"), expected));
}

test("over 16eb627, no role is assigned under a second name", () => {
  const { operators: _o, producers: _p, subnetId: _s, resourceTags: _t, alwaysReady: _a, lagAlertSeconds: _l, ...values } = scenarios.everything;
  values.sources = values.sources.map(({ changeFeed: _c, ...source }) => source);
  const [before, after] = [deploy(values, { template: templateAt("16eb627") }), deploy(values)];
  const key = ({ scope, body: { properties: p } }) => `${p.principalId} ${scope} ${p.roleDefinitionId.split("/").at(-1)}`.toLowerCase();
  const old = new Map(before.resources.filter(isAssignment).map((assignment) => [key(assignment), assignment.id]));
  const clashes = after.resources.filter((a) => isAssignment(a) && old.has(key(a)) && old.get(key(a)) !== a.id);

  assert.deepEqual([...new Set(clashes.map(({ scope }) => scope.startsWith(home)))], [true], "only those in the app's own group are renamed");
  const again = deploy({ ...values, foundRoles: [...old.keys()] }).resources.filter(isAssignment);
  assert.deepEqual(again.map(({ scope }) => scope.split("/").at(-2)), ["namespaces"], "only the owner of Service Bus is new");
  const kept = new Set(after.resources.map(({ id }) => id));
  assert.deepEqual(before.resources.filter((resource) => !kept.has(resource.id) && !isAssignment(resource) && !isDeployment(resource)), []);
});
