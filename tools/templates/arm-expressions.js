// @ts-check
// Parses ARM template expressions, such as [format('{0}-failed', parameters('queue'))].

/**
 * A function call. `accessors` is what follows it: the names in `.name` and the expressions in `[...]`.
 * @typedef {{ name: string, args: Expression[], accessors: Expression[] }} Call
 * @typedef {Call | string | number} Expression
 */

/**
 * @param {unknown} value
 * @returns {value is `[${string}]`}
 */
export function isExpression(value) {
  return typeof value === "string" && /^\[(?!\[).*\]$/s.test(value);
}

/**
 * @param {string} text an expression, with its brackets
 * @returns {Expression}
 * @throws {SyntaxError}
 */
export function parse(text) {
  /** @type {string[]} */
  const tokens = text.slice(1, -1).match(/'(?:[^']|'')*'|-?\d+|\w+|\S/g) ?? [];

  /** @param {string} token */
  const accept = (token) => tokens[0] === token && tokens.shift() !== undefined;

  /** @param {RegExp} pattern */
  function expect(pattern) {
    const token = tokens.shift() ?? "";
    if (!pattern.test(token)) throw new SyntaxError(`unexpected ${token || "end"} in ${text}`);
    return token;
  }

  /** @returns {Expression} */
  function expression() {
    const token = expect(/^('.*'|-?\w+)$/s);
    if (token.startsWith("'")) return token.slice(1, -1).replaceAll("''", "'");
    if (/^-?\d+$/.test(token)) return Number(token);

    /** @type {Call} */
    const call = { name: token, args: [], accessors: [] };
    if (accept(".")) call.name += `.${expect(/^\w+$/)}`; // a function of the template's own
    expect(/^\($/);
    if (!accept(")")) {
      do call.args.push(expression());
      while (accept(","));
      expect(/^\)$/);
    }
    for (;;) {
      if (accept(".")) {
        call.accessors.push(expect(/^\w+$/));
      } else if (accept("[")) {
        call.accessors.push(expression());
        expect(/^\]$/);
      } else {
        return call;
      }
    }
  }

  const whole = expression();
  expect(/^$/);
  return whole;
}
