// @ts-check
// Resource Manager's pure functions, as far as the template uses them. Each refuses what the real one refuses.
import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";

/**
 * @typedef {null | boolean | number | string | Values | Members} Value
 * @typedef {Value[]} Values
 * @typedef {{ [name: string]: Value }} Members
 */

/**
 * @param {string} wanted
 * @param {Value | undefined} value
 */
const mismatch = (wanted, value) => new TypeError(`expected ${wanted}, got ${JSON.stringify(value)}`);

/** @type {(value: Value | undefined) => value is Members} */
export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** @param {Value | undefined} value */
export function text(value) {
  if (typeof value !== "string") throw mismatch("a string", value);
  return value;
}

/** @param {Value | undefined} value */
function number(value) {
  if (typeof value !== "number") throw mismatch("a number", value);
  return value;
}

/** @param {Value | undefined} value */
export function bool(value) {
  if (typeof value !== "boolean") throw mismatch("a boolean", value);
  return value;
}

/** @param {Value | undefined} value */
export function list(value) {
  if (!Array.isArray(value)) throw mismatch("an array", value);
  return value;
}

/** @param {Value | undefined} value */
export function object(value) {
  if (!isObject(value)) throw mismatch("an object", value);
  return value;
}

/**
 * Names of members match in any letter case.
 * @param {Value} parent
 * @param {Value} key
 * @returns {Value | undefined}
 */
export function member(parent, key) {
  if (typeof key === "number") return list(parent)[key];
  return Object.entries(object(parent)).find(([name]) => name.toLowerCase() === text(key).toLowerCase())?.[1];
}

/** @param {Value} value */
const length = (value) => (typeof value === "string" || Array.isArray(value) ? value.length : Object.keys(object(value)).length);

/** @param {Value[]} parts */
function guid(...parts) {
  const namespace = Buffer.from("11fb06fb712d4ddd98c7e71bbd588830", "hex");
  const hash = createHash("sha1").update(namespace).update(parts.map(text).join("-")).digest();
  hash[6] = (hash[6] & 0x0f) | 0x50;
  hash[8] = (hash[8] & 0x3f) | 0x80;
  return hash.toString("hex", 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** @param {Value[]} values */
function union(...values) {
  if (!Array.isArray(values[0])) return Object.assign({}, ...values.map(object));
  return values.flatMap(list).filter((value, i, all) => all.findIndex((other) => isDeepStrictEqual(value, other)) === i);
}

/** @type {Record<string, (...args: Value[]) => Value>} */
export const pure = {
  and: (...values) => values.map(bool).every(Boolean),
  coalesce: (...values) => values.find((value) => value !== null) ?? null,
  concat: (...values) => (Array.isArray(values[0]) ? values.flatMap(list) : values.map(text).join("")),
  contains: (values, item) => list(values).includes(item),
  createArray: (...values) => values,
  createObject: (...pairs) => Object.fromEntries(pairs.flatMap((key, i) => (i % 2 === 0 ? [[text(key), pairs[i + 1]]] : []))),
  empty: (value) => value === null || length(value) === 0,
  equals: (a, b) => isDeepStrictEqual(a, b),
  false: () => false,
  flatten: (lists) => list(lists).flatMap(list),
  format: (pattern, ...values) =>
    text(pattern).replace(/\{(\d+)\}/g, (_, i) => (typeof values[i] === "number" ? String(values[i]) : text(values[i]))),
  guid,
  join: (parts, between) => list(parts).map(text).join(text(between)),
  length,
  not: (value) => !bool(value),
  null: () => null,
  or: (...values) => values.map(bool).some(Boolean),
  shallowMerge: (objects) => Object.assign({}, ...list(objects).map(object)),
  split: (whole, between) => text(whole).split(text(between)),
  string: (value) => JSON.stringify(object(value)),
  toLower: (value) => text(value).toLowerCase(),
  trim: (value) => text(value).trim(),
  true: () => true,
  tryGet: (parent, key) => member(parent, key) ?? null,
  union,
  // The real hash is another. This one has its length and alphabet.
  lessOrEquals: (a, b) => number(a) <= number(b),
  replace: (whole, old, replacement) => text(whole).split(text(old)).join(text(replacement)),
  uniqueString: (...parts) => guid(...parts).replace(/[^a-f2-7]/g, "z").slice(0, 13),
};
