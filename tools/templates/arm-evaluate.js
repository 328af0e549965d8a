// @ts-check
// Works out the resources that a template would deploy, nested templates included. Nothing is sent anywhere.
import { isExpression, parse } from "./arm-expressions.js";
import { bool, isObject, list, member, object, pure, text } from "./arm-functions.js";
import { checkedParameters } from "./arm-parameters.js";

/**
 * @typedef {import("./arm-functions.js").Value} Value
 * @typedef {import("./arm-functions.js").Members} Members
 * @typedef {import("./arm-expressions.js").Expression} Expression
 *
 * @typedef {object} Target
 * @property {string} group the resource group's ID
 * @property {(id: string) => Members} lookUp what the cloud would say of a resource
 * @property {string[]} [after] the IDs of all that is deployed before this template begins
 *
 * @typedef {object} Deployed
 * @property {string} id
 * @property {string} type
 * @property {string} scope
 * @property {Members} body
 * @property {string[]} after the IDs of all that is deployed before it begins
 *
 * @typedef {{ resources: Deployed[], outputs: Members }} Outcome
 *
 * @typedef {object} Context
 * @property {number} [index] in a copy loop
 * @property {Members} [bound] by lambdas
 * @property {Members} [given] to a function of the template's own, in place of the template's parameters
 * @property {boolean} [late] resources exist by now, so reference() may be used
 */

const deploymentType = "Microsoft.Resources/deployments";

/**
 * @param {string} type
 * @param {string[]} names
 */
function path(type, names) {
  const [provider, ...kinds] = type.split("/");
  if (kinds.length !== names.length || names.includes("")) throw new Error(`${names.join("/")} does not fit the type ${type}`);
  return `/providers/${provider}${kinds.map((kind, i) => `/${kind}/${names[i]}`).join("")}`;
}

/**
 * @param {Value | undefined} value
 * @param {string} what
 * @returns {Value}
 */
function found(value, what) {
  if (value === undefined) throw new Error(`there is no ${what}`);
  return value;
}

class Deployment {
  /** @type {Map<string, Outcome>} */
  instances = new Map();

  /**
   * @param {Members} template
   * @param {Members} given as a parameters file has them
   * @param {Target} target
   */
  constructor(template, given, target) {
    this.template = template;
    this.target = target;
    this.parameters = checkedParameters(template, given, (value) => this.value(value, {}));
    /** @type {Members} */
    this.declared = Object.fromEntries(Object.entries(template.resources ?? {}));
  }

  /**
   * @param {Value} value
   * @param {Context} context
   * @returns {Value}
   */
  value(value, context) {
    if (isExpression(value)) return this.expression(parse(value), context);
    if (Array.isArray(value)) return value.map((inner) => this.value(inner, context));
    if (!isObject(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([key, inner]) => [text(this.value(key, context)), key === "template" ? inner : this.value(inner, context)]),
    );
  }

  /**
   * @param {Expression} expression
   * @param {Context} context
   * @returns {Value}
   */
  expression(expression, context) {
    if (typeof expression !== "object") return expression;
    return expression.accessors
      .map((accessor) => this.expression(accessor, context))
      .reduce((parent, key) => found(member(parent, key), `${key} in ${JSON.stringify(parent)}`), this.call(expression, context));
  }

  /**
   * @param {import("./arm-expressions.js").Call} call
   * @param {Context} context
   * @returns {Value}
   */
  call({ name, args }, context) {
    /** @param {Expression} arg */
    const evaluate = (arg) => this.expression(arg, context);
    if (name === "if") return evaluate(args[bool(evaluate(args[0])) ? 1 : 2]);
    if (name === "map" || name === "filter") {
      const [variable, body] = typeof args[1] === "object" && args[1].name === "lambda" ? args[1].args : [];
      /** @param {Value} item */
      const apply = (item) => this.expression(body, { ...context, late: false, bound: { ...context.bound, [String(variable)]: item } });
      const items = list(evaluate(args[0]));
      return name === "map" ? items.map(apply) : items.filter((item) => bool(apply(item)));
    }
    const values = args.map(evaluate);
    const [first, ...rest] = values;
    switch (name) {
      case "copyIndex":
        return found(context.index, "loop for copyIndex()");
      case "lambdaVariables":
        return found(context.bound?.[text(first)], `lambda variable ${first}`);
      case "parameters":
        return found((context.given ?? this.parameters)[text(first)], `parameter ${first}`);
      case "variables":
        return this.value(found(object(this.template.variables)[text(first)], `variable ${first}`), {});
      case "resourceGroup":
        return { id: this.target.group, ...this.target.lookUp(this.target.group) };
      case "resourceId":
        return this.target.group + path(text(first), rest.map(text));
      case "subscriptionResourceId":
        return this.target.group.replace(/\/resourceGroups\/.*/, "") + path(text(first), rest.map(text));
      case "reference":
        if (!context.late) throw new Error(`reference(${first}) is used before any resource exists`);
        return this.reference(text(first), String(rest[1]).toLowerCase() === "full");
      default:
        return name.includes(".") ? this.ownFunction(name, values) : pure[name](...values);
    }
  }

  /**
   * @param {string} name with its namespace
   * @param {Value[]} values
   * @returns {Value}
   */
  ownFunction(name, values) {
    const [namespace, own] = name.split(".");
    const { members } = object(list(this.template.functions).find((group) => object(group).namespace === namespace));
    const { parameters, output } = object(object(members)[own]);
    const given = Object.fromEntries(list(parameters).map((parameter, i) => [text(object(parameter).name), values[i]]));
    return this.value(object(output).value, { given });
  }

  /**
   * @param {string} to an ID, or a symbolic name with or without an index
   * @param {boolean} full
   * @returns {Value}
   */
  reference(to, full) {
    let id = to;
    if (!to.startsWith("/")) {
      const [symbol, index] = to.split(/[[\]]/);
      const { resources, outputs } = this.instance(symbol, index ? Number(index) : undefined);
      if (object(this.declared[symbol]).type === deploymentType) return { outputs };
      id = resources[0].id;
    }
    const resource = this.target.lookUp(id);
    return full ? resource : found(resource.properties, `properties of ${id}`);
  }

  /**
   * @param {string} symbol
   * @param {number | undefined} index
   * @returns {Outcome}
   */
  instance(symbol, index) {
    const key = `${symbol}[${index}]`;
    const outcome = this.instances.get(key) ?? this.deploy(symbol, index);
    this.instances.set(key, outcome);
    return outcome;
  }

  /**
   * @param {string} symbol
   * @returns {Deployed[][]} what each turn of its loop deploys
   */
  turns(symbol) {
    const { copy } = object(found(this.declared[symbol], `resource ${symbol}`));
    const indexes = copy ? [...Array(Number(this.value(object(copy).count, {}))).keys()] : [undefined];
    return indexes.map((index) => this.instance(symbol, index).resources);
  }

  /**
   * @param {string} dependency a symbolic name, with or without an index
   * @returns {string[]} the IDs of what it deploys, and of all before that
   */
  through(dependency) {
    const [symbol, index] = dependency.split(/[[\]]/);
    const resources = index ? this.instance(symbol, Number(index)).resources : this.turns(symbol).flat();
    return resources.flatMap(({ id, after }) => [id, ...after]);
  }

  /**
   * @param {string} symbol
   * @param {number | undefined} index
   * @returns {Outcome}
   */
  deploy(symbol, index) {
    const { copy, dependsOn = [], comments: _comments, existing: _existing, condition = true, properties, ...head } = object(this.declared[symbol]);
    if (!bool(this.value(condition, { index }))) return { resources: [], outputs: {} };
    const dependencies = list(this.value(dependsOn, { index })).map(text);
    if (index && object(copy).mode === "serial") dependencies.push(`${symbol}[${index - 1}]`);
    const after = [...new Set([...(this.target.after ?? []), ...dependencies.flatMap((dependency) => this.through(dependency))])];

    const { scope, subscriptionId, resourceGroup, ...body } = object(this.value(head, { index }));
    if (properties) body.properties = this.value(properties, { index, late: true });
    const [type, name] = [text(body.type), text(body.name)];
    const group = resourceGroup ? `/subscriptions/${text(subscriptionId)}/resourceGroups/${text(resourceGroup)}` : this.target.group;
    const parent = scope ? `${group}/providers/${text(scope)}` : group;
    const self = { id: parent + path(type, name.split("/")), type, scope: parent, body, after };
    if (type !== deploymentType) return { resources: [self], outputs: {} };

    const { template, parameters } = object(body.properties);
    const inner = evaluate(object(template), object(parameters), { ...this.target, group, after });
    return { resources: [self, ...inner.resources], outputs: inner.outputs };
  }

  /** @returns {Outcome} */
  outcome() {
    const made = Object.keys(this.declared).filter((symbol) => !object(this.declared[symbol]).existing);
    const instances = made.flatMap((symbol) => this.turns(symbol));
    const ids = instances.flatMap((resources) => resources.slice(0, 1)).map(({ id }) => id.toLowerCase());
    const twice = ids.find((id, i) => ids.indexOf(id) !== i);
    if (twice) throw new Error(`${twice} is defined twice in one template`);
    return { resources: instances.flat(), outputs: object(this.value(this.template.outputs ?? {}, { late: true })) };
  }
}

/**
 * @param {Members} template
 * @param {Members} parameters as a parameters file has them
 * @param {Target} target
 * @returns {Outcome}
 */
export function evaluate(template, parameters, target) {
  return new Deployment(template, parameters, target).outcome();
}
