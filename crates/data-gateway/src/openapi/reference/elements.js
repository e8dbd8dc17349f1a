// Builds elements. Strings become text, never markup.

/** @typedef {Node | string} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | null>} properties
 * @param {Child[]} children
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/**
 * A paragraph in which backticks mark code.
 * @param {string} [text]
 */
export function prose(text = "") {
  const parts = text.split("`").map((part, at) => (at % 2 ? element("code", {}, part) : part));
  return text ? element("p", {}, ...parts) : "";
}

/**
 * Its content is made when it is first opened, since schemas refer to each other without end.
 * @param {Child[]} summary
 * @param {() => Child[]} content
 */
export function folded(summary, content) {
  const details = element("details", {}, element("summary", {}, ...summary));
  details.addEventListener("toggle", () => details.append(...content()), { once: true });
  return details;
}

/** @param {[string, ...Child[]][]} rows A name, and what there is to say of it. */
export function table(rows) {
  const lines = rows.map(([name, ...about]) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, element("code", {}, name)),
      element("td", {}, ...about),
    ),
  );
  return element("table", {}, ...lines);
}

/** @param {unknown} error */
export function fault(error) {
  return element(
    "p",
    { className: "fault", role: "alert" },
    error instanceof Error ? error.message : String(error),
  );
}
