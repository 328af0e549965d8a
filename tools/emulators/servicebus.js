// @ts-check
// Enough of Service Bus's AMQP dialect for the real azservicebus client.
// Usage: node servicebus.js LOCK_MILLISECONDS
import { randomBytes } from "node:crypto";
import rhea from "rhea";
import { Queue } from "./servicebus-queue.js";

/** @typedef {import("rhea").Message} Message */
/** @typedef {import("rhea").EventContext} EventContext */
/** @typedef {import("./servicebus-queue.js").Entry} Entry */

const lockDuration = Number(process.argv[2]);
const timestampCode = 0x83;
const container = rhea.create_container({ treat_modified_as_released: false });
container.sasl_server_mechanisms.enable_anonymous();

/** @type {Map<import("rhea").Sender, Queue>} */
const consumers = new Map();
/** @type {WeakMap<import("rhea").Delivery, {queue: Queue, lock: string}>} */
const unsettled = new WeakMap();

/**
 * @param {string} address
 * @returns {boolean}
 */
const isControl = (address) => address.endsWith("$cbs") || address.endsWith("$management");

/** @type {Map<string, number>} */
const firstSends = new Map();

/**
 * A queue whose name ends in -busy refuses sends for three seconds from the first.
 * @param {string} address
 * @returns {boolean}
 */
function throttles(address) {
  if (!address.endsWith("-busy")) return false;
  const first = firstSends.get(address) ?? Date.now();
  firstSends.set(address, first);
  return Date.now() - first < 3000;
}

/**
 * A lock token is its delivery tag read as a .NET GUID, whose first three fields are little-endian.
 * @param {Buffer} tag
 * @returns {string}
 */
function lockToken(tag) {
  const fields = [tag.subarray(0, 4), tag.subarray(4, 6), tag.subarray(6, 8)].map((field) => Buffer.from(field).reverse());
  return Buffer.concat([...fields, tag.subarray(8)]).toString("hex");
}

/**
 * @param {Entry} entry
 * @returns {Message}
 */
function onTheWire(entry) {
  const annotations = {
    ...entry.message.message_annotations,
    "x-opt-sequence-number": rhea.types.wrap_long(entry.sequence),
    "x-opt-enqueued-time": new Date(entry.dueAt),
    "x-opt-locked-until": new Date(entry.lockedUntil),
  };
  return { ...entry.message, delivery_count: entry.deliveries, message_annotations: annotations };
}

/** @returns {void} */
function deliver() {
  for (const [link, queue] of consumers) {
    if (!link.is_open()) consumers.delete(link);
    const entry = link.is_open() && link.sendable() ? queue.next() : undefined;
    if (!entry) continue;
    const tag = randomBytes(16);
    entry.lock = lockToken(tag);
    entry.lockedUntil = Date.now() + lockDuration;
    unsettled.set(link.send(onTheWire(entry), tag), { queue, lock: entry.lock });
  }
}

/**
 * @param {Queue} queue
 * @param {Message} request
 * @returns {{status: number, body?: object}}
 */
function control(queue, request) {
  switch (request.application_properties?.operation) {
    case "put-token":
      return { status: 200 };
    case "com.microsoft:renew-lock": {
      const entry = queue.lockedBy(request.body["lock-tokens"][0].toString("hex"));
      if (!entry) return { status: 410 };
      entry.lockedUntil = Date.now() + lockDuration;
      return { status: 200, body: { expirations: rhea.types.wrap_array([entry.lockedUntil], timestampCode, undefined) } };
    }
    case "com.microsoft:peek-message": {
      const found = queue.entries.filter((entry) => entry.sequence >= request.body["from-sequence-number"]);
      const messages = found.slice(0, request.body["message-count"]).map((entry) => ({ message: rhea.message.encode(onTheWire(entry)) }));
      return messages.length > 0 ? { status: 200, body: { messages } } : { status: 204 };
    }
    case "com.microsoft:update-disposition":
      return { status: 410 };
    default:
      return { status: 501 };
  }
}

/**
 * @param {EventContext} context
 * @returns {void}
 */
function receive({ receiver, message, connection, delivery }) {
  if (!receiver || !message) return;
  const { address } = receiver.target;
  if (throttles(address)) return delivery?.reject({ condition: "com.microsoft:server-busy", description: "Please wait 2 seconds and try again." });
  delivery?.accept();
  if (!isControl(address)) return Queue.named(address).put(message);
  const { status, body } = control(Queue.named(address.replace("/$management", "")), message);
  const replies = connection.find_sender((/** @type {import("rhea").Sender} */ link) => link.target?.address === message.reply_to);
  const properties = { "status-code": rhea.types.wrap_int(status), "status-description": String(status) };
  replies?.send({ correlation_id: message.message_id, body, application_properties: properties });
}

/**
 * @param {EventContext} context
 * @param {"remove" | "release" | "unlock"} action
 * @returns {void}
 */
function settle({ delivery }, action) {
  const held = delivery && unsettled.get(delivery);
  if (!held) return;
  const entry = held.queue.lockedBy(held.lock);
  if (entry) held.queue[action](entry);
  // @ts-expect-error rhea's typings leave out the outcomes
  const outcome = entry ? rhea.message.accepted() : rhea.message.rejected({ error: { condition: "com.microsoft:message-lock-lost" } });
  delivery.update(true, outcome.described());
}

/**
 * The client checks that its attach frame comes back as it was sent.
 * @param {import("rhea").Sender | import("rhea").Receiver | undefined} link
 * @returns {void}
 */
function accept(link) {
  if (!link) return;
  link.set_source({ address: link.source?.address });
  link.set_target({ address: link.target?.address });
  const { snd_settle_mode, rcv_settle_mode } = link;
  // @ts-expect-error rhea has no public way to set these on a link that the peer opened
  Object.assign(link.local.attach, { snd_settle_mode, rcv_settle_mode, max_message_size: 256 * 1024 });
}

container.on("receiver_open", (/** @type {EventContext} */ { receiver }) => accept(receiver));
container.on("sender_open", (/** @type {EventContext} */ { sender }) => {
  accept(sender);
  if (sender && !isControl(sender.source.address)) consumers.set(sender, Queue.named(sender.source.address));
});
container.on("sender_draining", (/** @type {EventContext} */ { sender }) => sender?.set_drained(true));
container.on("message", receive);
container.on("accepted", (/** @type {EventContext} */ context) => settle(context, "remove"));
container.on("modified", (/** @type {EventContext} */ context) => settle(context, "release"));
container.on("released", (/** @type {EventContext} */ context) => settle(context, "unlock"));
container.on("disconnected", (/** @type {EventContext} */ { connection }) => {
  for (const link of consumers.keys()) if (link.connection === connection) consumers.delete(link);
});
container.on("error", console.error);
setInterval(deliver, 10);

const server = container.listen({ host: "127.0.0.1", port: 0, sender_options: { autosettle: false }, receiver_options: { autoaccept: false } });
server.on("listening", () => console.log(`listening at 127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`));
