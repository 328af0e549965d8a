import assert from "node:assert/strict";
import { test } from "node:test";
import { deploy, newScenarios, prod, read, scanTopic, scenarios, subnet } from "./deployments.js";

// From Azure's list of built-in roles, and not from the template.
const roleNames = {
  "090c5cfd-751d-490a-894a-3ce6f1109419": "Service Bus Data Owner",
  "0a9a7e1f-b9d0-4cc4-a60d-0319b160aaa3": "Table Data Contributor",
  "2a2b9908-6ea1-4ae2-8e65-a410df84e7d1": "Blob Data Reader",
  "3913510d-42f4-4e42-8a64-420c390055eb": "Monitoring Metrics Publisher",
  "4f6d3b9b-027b-4f4c-9142-0e5a2a2247e0": "Service Bus Data Receiver",
  "69566ab7-960f-475b-8e7c-b3118f30c6bd": "File Data Privileged Contributor",
  "69a216fc-b8fb-44d8-bc22-1f3c2cd27a39": "Service Bus Data Sender",
  "765a04e0-5de8-4bb2-9bf6-b2a30bc03e91": "File Delegator",
  "8a0f0c08-91a1-4084-bc3d-661d67233fed": "Queue Data Message Processor",
  "974c5e8b-45b9-4653-ba55-5f855dd0fb88": "Queue Data Contributor",
  "b7e6dc6d-f1e8-4753-8033-0f276bb0955b": "Blob Data Owner",
  "ba92f5b4-2d11-453d-a403-e96b0029c9fe": "Blob Data Contributor",
  "c6a89b2d-59bc-44d0-9896-0f6e12d7b80a": "Queue Data Message Sender",
  "db58b8e5-c6ad-4a2a-8342-4190687cbf4a": "Blob Delegator",
};

const ofType = ({ resources }, type) => resources.filter((resource) => resource.type.toLowerCase().endsWith(`/${type.toLowerCase()}`));
const one = (outcome, type) => {
  assert.equal(ofType(outcome, type).length, 1, type);
  return ofType(outcome, type)[0];
};
const properties = (outcome, type) => one(outcome, type).body.properties;

/** Shortens an ID to its subscription, group and names, without the deployment's own suffix. */
function brief(id, outcome) {
  const suffix = outcome.outputs.storageAccountName.value.replace("bfapp", "");
  return id
    .replace(new RegExp(`[\\w-]*-${suffix}`), "APP")
    .replaceAll(suffix, "")
    .replace(/\/(subscriptions|resourceGroups|providers\/[^/]+|storageAccounts|(blob|queue)Services\/default|containers|queues)(?=\/)/g, "")
    .replace("/ours/", "");
}

function roles(outcome, principal = "") {
  return ofType(outcome, "roleAssignments")
    .map(({ scope, body: { properties: p } }) => `${p.principalId}: ${roleNames[p.roleDefinitionId.split("/").at(-1)]} on ${brief(scope, outcome)}`)
    .filter((line) => line.startsWith(principal))
    .toSorted();
}

const hostRoles = [
  "app: Blob Data Owner on ferry/bfapp",
  "app: Monitoring Metrics Publisher on ferry/components/APP",
  "app: Queue Data Contributor on ferry/bfapp",
  "app: Table Data Contributor on ferry/bfapp",
];
const leastRoles = [...hostRoles, "app: Blob Data Contributor on backups/backup", "app: Blob Data Reader on Production/prod"];

test("the least: roles", () => {
  const topic = ["topic:prod-events: Blob Data Contributor on ferry/bfdead", "topic:prod-events: Queue Data Message Sender on ferry/bfapp"];
  assert.deepEqual(roles(deploy(scenarios.least)), [...leastRoles, ...topic].toSorted());
});

test("the least: settings, queues and delivery", () => {
  const outcome = deploy(scenarios.least);
  const storage = outcome.outputs.storageAccountName.value;
  assert.deepEqual(properties(outcome, "config"), {
    APPLICATIONINSIGHTS_AUTHENTICATION_STRING: "Authorization=AAD;ClientId=client",
    APPLICATIONINSIGHTS_CONNECTION_STRING: "insights",
    AZURE_CLIENT_ID: "client",
    AzureWebJobsStorage__accountName: storage,
    AzureWebJobsStorage__clientId: "client",
    AzureWebJobsStorage__credential: "managedidentity",
    AzureWebJobs_servicebus_Disabled: "true",
    AzureWebJobs_servicebusbulk_Disabled: "true",
    BLOBFERRY_QUEUE: "blobferry",
  });
  assert.equal(outcome.outputs.settings.value, `AzureWebJobsStorage__accountName=${storage} BLOBFERRY_QUEUE=blobferry`);
  assert.deepEqual(
    ofType(outcome, "queues").map(({ id }) => brief(id, outcome)),
    ["ferry/bfapp/blobferry", "ferry/bfapp/blobferry-poison", "ferry/bfapp/blobferry-failed", "ferry/bfapp/blobferry-bulk", "ferry/bfapp/blobferry-bulk-poison"],
  );
  assert.equal(one(outcome, "systemTopics").body.location, "northeurope", "a topic is in its account's region");
  const { filter, deliveryWithResourceIdentity: delivery } = properties(outcome, "eventSubscriptions");
  assert.deepEqual([filter.includedEventTypes.length, filter.advancedFilters], [6, []]);
  assert.equal(`${brief(delivery.destination.properties.resourceId, outcome)}/${delivery.destination.properties.queueName}`, "ferry/bfapp/blobferry");
  const site = properties(outcome, "sites");
  assert.deepEqual([site.virtualNetworkSubnetId, site.functionAppConfig.scaleAndConcurrency.alwaysReady], [null, []]);
});

test("everything on: roles", () => {
  const outcome = deploy(scenarios.everything);
  const onData = (principal) =>
    [
      "Blob Data Contributor on Production/prod/logs",
      "Blob Data Contributor on Production/prod/photos",
      "Blob Data Owner on Production/tagged",
      "Blob Data Owner on backups/backup/copies",
      "Blob Data Reader on Production/prod/$blobchangefeed",
      "Blob Delegator on Production/prod",
      "File Data Privileged Contributor on Production/prod",
      "File Data Privileged Contributor on backups/backup",
      "File Delegator on Production/prod",
    ].map((role) => `${principal}: ${role}`);
  assert.deepEqual(roles(outcome, "app"), [...hostRoles, ...onData("app"), "app: Service Bus Data Owner on ferry/namespaces/APP"].toSorted());
  assert.deepEqual(
    roles(outcome, "operator"),
    [
      ...onData("operator"),
      "operator: Blob Data Contributor on ferry/bfapp/blobferry-checkpoints",
      "operator: Blob Data Contributor on ferry/bfapp/blobferry-runs",
      "operator: Blob Data Reader on ferry/bfdead",
      "operator: Queue Data Contributor on ferry/bfapp",
      "operator: Service Bus Data Receiver on ferry/namespaces/APP",
      "operator: Service Bus Data Sender on ferry/namespaces/APP",
    ].toSorted(),
  );
  assert.deepEqual(roles(outcome, "producer"), [
    "producer: Queue Data Message Sender on ferry/bfapp/work",
    "producer: Service Bus Data Sender on ferry/namespaces/APP/work",
  ]);
  for (const { body } of ofType(outcome, "roleAssignments")) {
    const person = /^(operator|producer)$/.test(body.properties.principalId);
    assert.equal(body.properties.principalType, person ? null : "ServicePrincipal");
  }
});

test("everything on: settings, network, tags and events", () => {
  const outcome = deploy(scenarios.everything);
  const [site, settings] = [properties(outcome, "sites"), properties(outcome, "config")];
  assert.equal(site.virtualNetworkSubnetId, subnet);
  assert.deepEqual(site.functionAppConfig.scaleAndConcurrency, {
    alwaysReady: [{ name: "function:servicebus", instanceCount: 2 }],
    instanceMemoryMB: 512,
    maximumInstanceCount: 100,
  });
  assert.deepEqual([settings.BLOBFERRY_LOG_LEVEL, settings.BLOBFERRY_QUEUE, settings.BLOBFERRY_RESULTS_QUEUE], ["warn", "work", "results"]);
  const exported = outcome.outputs.settings.value.split(" ").map((pair) => pair.split("="));
  assert.equal(exported.length, 4);
  for (const [name, value] of exported) assert.equal(value, settings[name], name);

  for (const { id, type, body } of outcome.resources) {
    const takesTags = type.split("/").length === 2 && !/^Microsoft.(Authorization|Resources)/.test(type);
    assert.deepEqual(body.tags, takesTags ? { team: "storage" } : undefined, id);
  }
  const { filter } = properties(outcome, "eventSubscriptions");
  assert.deepEqual(filter.includedEventTypes, ["Microsoft.Storage.BlobCreated", "Microsoft.Storage.BlobDeleted"]);
  assert.deepEqual(filter.advancedFilters[0].values, ["/blobServices/default/containers/photos/", "/blobServices/default/containers/logs/"]);
});

test("every alert tells everyone", () => {
  const outcome = deploy(scenarios.everything);
  const everyone = [...scenarios.everything.actionGroupIds, one(outcome, "actionGroups").id].map((id) => id.toLowerCase());
  const alerts = [...ofType(outcome, "scheduledQueryRules"), ...ofType(outcome, "metricAlerts")];
  assert.deepEqual(
    alerts.map(({ id, body }) => `${brief(id, outcome).split("APP-")[1]} on ${brief(body.properties.scopes[0], outcome)}`),
    [
      "failed-jobs on ferry/components/APP",
      "handler-cannot-start on ferry/components/APP",
      "timer-silent on ferry/components/APP",
      "queue-not-read on ferry/components/APP",
      "poisoned-messages on ferry/components/APP",
      "slow-jobs on ferry/components/APP",
      "lag on ferry/components/APP",
      "sick-account on ferry/components/APP",
      "change-feed-gap on ferry/components/APP",
      "rpo-missed on ferry/components/APP",
      "brake-tripped on ferry/components/APP",
      "dead-lettered-messages on ferry/namespaces/APP",
      "prod-events-DeliveryAttemptFailCount on Production/systemTopics/prod-events",
      "prod-events-DeadLetteredCount on Production/systemTopics/prod-events",
      "prod-events-DroppedEventCount on Production/systemTopics/prod-events",
    ],
  );
  for (const { actions } of alerts.map(({ body }) => body.properties)) {
    const told = actions.actionGroups ?? actions.map(({ actionGroupId }) => actionGroupId);
    assert.deepEqual(told.map((id) => id.toLowerCase()), everyone);
  }
});

test("a broken subscription and a silent timer are each seen within two hours", () => {
  const outcome = deploy(scenarios.least);
  const alert = (name) => outcome.resources.find(({ id }) => id.endsWith(name)).body.properties;
  const { criteria, evaluationFrequency } = alert("DeliveryAttemptFailCount");
  assert.deepEqual([criteria.allOf[0].metricName, criteria.allOf[0].threshold, evaluationFrequency], ["DeliveryAttemptFailCount", 0, "PT5M"]);
  const silent = alert("timer-silent");
  const minutes = Number(silent.criteria.allOf[0].query.match(/ago\((\d+)m\)/)[1]);
  assert.equal(JSON.parse(read("functions/backfill/function.json")).bindings[0].schedule, "0 0 * * * *", "the timer is hourly");
  assert.ok(minutes > 60 && minutes < 120 && silent.windowSize === "PT2H", `it looks back ${minutes} minutes, of ${silent.windowSize}`);
  assert.match(alert("handler-cannot-start").description, /failed retry/);
});

test("runs expire, and nothing else in the app's account does", () => {
  const [rule, ...others] = properties(deploy({ ...scenarios.least, runRetentionDays: 400 }), "managementPolicies").policy.rules;
  assert.deepEqual(others, []);
  assert.deepEqual(rule.definition, {
    filters: { blobTypes: ["blockBlob", "appendBlob"], prefixMatch: ["blobferry-runs/"] },
    actions: { baseBlob: { delete: { daysAfterModificationGreaterThan: 400 } } },
  });
});

test("Service Bus: the scaler may read the namespace, and both brokers give up after as many deliveries", () => {
  const outcome = deploy(scenarios.serviceBus);
  assert.deepEqual(roles(outcome, "app"), [...leastRoles, "app: Service Bus Data Owner on ferry/namespaces/APP"].toSorted());
  assert.deepEqual(roles(outcome, "topic"), [
    "topic:prod-events: Blob Data Contributor on ferry/bfdead",
    "topic:prod-events: Service Bus Data Sender on ferry/namespaces/APP/blobferry",
  ]);
  const [work] = ofType(outcome, "namespaces/queues");
  assert.equal(work.body.properties.maxDeliveryCount, JSON.parse(read("host.json")).extensions.queues.maxDequeueCount);
  assert.equal(properties(outcome, "eventSubscriptions").deliveryWithResourceIdentity.destination.properties.resourceId, work.id);
  const settings = properties(outcome, "config");
  assert.equal(settings.ServiceBusConnection__fullyQualifiedNamespace, `${one(outcome, "namespaces").body.name}.servicebus.windows.net`);
  assert.equal(settings.AzureWebJobs_servicebus_Disabled, undefined);
});

for (const [name, values] of [
  ["is named", scenarios.existingTopic],
  ["was found", scenarios.foundTopic],
]) {
  test(`a topic that ${name} is used, and not made`, () => {
    const outcome = deploy(values);
    assert.deepEqual(ofType(outcome, "systemTopics"), []);
    assert.equal(brief(one(outcome, "eventSubscriptions").id, outcome), "Production/systemTopics/theirs/eventSubscriptions/APP");
    assert.equal(roles(outcome, "topic:theirs").length, 2);
  });
}

test("an account in another subscription gets its topic and its roles there", () => {
  const outcome = deploy(scenarios.otherSubscription);
  assert.equal(brief(one(outcome, "systemTopics").id, outcome), "/other/Production/systemTopics/prod-events");
  assert.ok(roles(outcome).includes("app: Blob Data Reader on /other/Production/prod"));
  for (const { scope, body } of ofType(outcome, "roleAssignments")) {
    assert.equal(body.properties.roleDefinitionId.split("/")[2], scope.split("/")[2], "a role is named in its scope's subscription");
  }
});

test("null means the default", () => assert.deepEqual(roles(deploy(scenarios.nulls)), roles(deploy(scenarios.least))));

test("an account can be both source and destination, and a principal be listed twice", () => {
  const outcome = deploy(scenarios.bothEnds);
  const onProd = ofType(outcome, "roleAssignments").filter(({ scope }) => scope === prod);
  assert.equal(new Set(onProd.map(({ id }) => id)).size, 2);
});

for (const [name, values] of Object.entries(scenarios)) {
  test(`${name}: identities that are made again get assignments of new names`, () => {
    const names = (generation) =>
      ofType(deploy({ ...values, operators: [], producers: [] }, { generation }), "roleAssignments").map(({ body }) => body.name);
    const first = names("");
    assert.notEqual(first.length, 0);
    assert.deepEqual(names("2").filter((again) => first.includes(again)), []);
  });

  test(`${name}: names are within Azure's limits`, () => {
    const outcome = deploy(values);
    const limits = { storageAccounts: /^[a-z0-9]{3,24}$/, sites: /^[\w-]{2,32}$/, deployments: /^[\w-]{1,64}$/, metricAlerts: /^[\w-]{1,260}$/ };
    for (const [type, limit] of Object.entries(limits)) {
      for (const { body } of ofType(outcome, type)) assert.match(body.name, limit);
    }
  });
}

test("the example's parameters deploy, and a misspelt key does not", () => {
  const values = scenarios.example;
  assert.ok(roles(deploy(values)).some((role) => role.endsWith("/production/prod/photos")));
  assert.throws(() => deploy({ ...values, sources: [{ id: prod, container: ["photos"] }] }), /unknown property container/);
});

test("each broker has a bulk queue, unless that can have no name", () => {
  const names = (values) => ofType(deploy({ ...scenarios.serviceBus, ...values }), "queues").map(({ id }) => id.split("/").at(-1));
  assert.deepEqual(names({}).filter((name) => name.includes("-bulk")), ["blobferry-bulk", "blobferry-bulk-poison", "blobferry-bulk"]);
  assert.equal(names({ queue: "q".repeat(51) }).filter((name) => name.includes("-bulk")).length, 3);
  for (const values of [{ queue: "q".repeat(52) }, { resultsQueue: "blobferry-bulk" }]) {
    assert.deepEqual(names(values).filter((name) => name.endsWith("-bulk-poison") || name.length > 63), []);
    const settings = properties(deploy({ ...scenarios.serviceBus, ...values }), "config");
    assert.deepEqual([settings.AzureWebJobs_bulk_Disabled, settings.AzureWebJobs_servicebusbulk_Disabled], ["true", "true"]);
  }
});

test("the alert on lag takes its limit from the parameter", () => {
  const alerts = ofType(deploy({ ...scenarios.serviceBus, lagAlertSeconds: 5 }), "scheduledQueryRules");
  assert.match(alerts.find(({ id }) => id.endsWith("-lag")).body.properties.criteria.allOf[0].query, /^let limitSeconds = 5; .*seconds > limitSeconds$/);
});

test("a destination with a history and containers may sign its replicas' URLs", () => {
  const [{ id }] = scenarios.everything.destinations;
  const onBackup = (more) =>
    roles(deploy({ sources: [{ id: prod }], destinations: [{ id, containers: ["copies", "old"], ...more }] }), "app").filter((role) => role.includes("/backup"));
  const contributor = ["app: Blob Data Contributor on backups/backup/copies", "app: Blob Data Contributor on backups/backup/old"];
  assert.deepEqual(onBackup({}), contributor);
  assert.deepEqual(onBackup({ history: true }), [...contributor, "app: Blob Delegator on backups/backup"]);
});

test("a source with no containers is subscribed to whole", () => {
  assert.deepEqual(properties(deploy(scenarios.least), "eventSubscriptions").filter.advancedFilters, []);
});

test("Defender's topic delivers to the work queue, and producers can read their replies", () => {
  const outcome = deploy(newScenarios.workflows);
  const [ofSource, ofScans] = ["systemTopics", "topics"].map((kind) => one(outcome, `${kind}/eventSubscriptions`));
  assert.ok(ofScans.id.startsWith(`${scanTopic}/eventSubscriptions/`), ofScans.id);
  assert.deepEqual(ofScans.body.properties, { ...ofSource.body.properties, filter: { includedEventTypes: ["Microsoft.Security.MalwareScanningResult"] } });
  assert.deepEqual(roles(outcome, "topic:scans"), ["topic:scans: Blob Data Contributor on ferry/bfdead", "topic:scans: Queue Data Message Sender on ferry/bfapp"]);
  assert.equal(ofType(outcome, "metricAlerts").filter(({ body }) => body.properties.scopes[0] === scanTopic).length, 3);
  assert.ok(ofType(outcome, "queues").some(({ id }) => id.endsWith("/done")));
  assert.deepEqual(roles(outcome, "producer"), ["producer: Queue Data Message Processor on ferry/bfapp/done", "producer: Queue Data Message Sender on ferry/bfapp/blobferry"]);
});
