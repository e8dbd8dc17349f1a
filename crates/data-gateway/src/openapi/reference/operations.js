// Shows one operation: what it takes and gives, and a form to try it.

/** @import { Description, Operation, Parameter, Payload } from "./api.js" */
/** @import { Child } from "./elements.js" */
import { componentName } from "./api.js";
import { element, folded, prose, table } from "./elements.js";
import { outline, showSchema } from "./schemas.js";
import { trialForm } from "./trial.js";

/**
 * @param {Description} api
 * @param {string} method
 * @param {string} path
 * @param {Operation} operation
 */
export function showOperation(api, method, path, operation) {
  const summary = [
    element("b", { className: "method" }, method),
    " ",
    element("code", {}, path),
    " ",
    element("span", { className: "faint" }, operation.summary),
  ];
  const details = folded(summary, () => {
    // Only the filters on fields have no description.
    const { parameters = [], requestBody, responses } = operation;
    const own = parameters.filter((parameter) => parameter.description);
    const filters = parameters.filter((parameter) => !parameter.description);
    /** @type {[string, ...Child[]][]} */
    const replies = Object.entries(responses).map(([status, reply]) => [
      status,
      ...showPayload(api, reply),
    ]);
    return [
      prose(operation.description),
      ...section("Parameters", own.length ? [showParameters(own)] : []),
      filters.length
        ? folded([`${filters.length} filters on fields`], () => [showParameters(filters)])
        : "",
      ...section("Body", requestBody ? showPayload(api, requestBody) : []),
      ...section("Try it", [trialForm(method, path, operation)]),
      ...section("Replies", [table(replies)]),
    ];
  });
  details.className = "operation";
  return details;
}

/**
 * @param {string} title
 * @param {Child[]} content
 */
function section(title, content) {
  return content.length ? [element("h3", {}, title), ...content] : [];
}

/** @param {Parameter[]} parameters */
function showParameters(parameters) {
  return table(
    parameters.map(({ name, in: place, schema, description }) => [
      name,
      `${outline(schema)}, in the ${place}`,
      prose(description),
    ]),
  );
}

/**
 * @param {Description} api
 * @param {Payload} payload
 */
function showPayload(api, payload) {
  const { description, content = {} } = payload.$ref
    ? api.components.responses[componentName(payload.$ref)]
    : payload;
  // Where there are several content types, they share one schema.
  const [first] = Object.values(content);
  const types = element("code", { className: "faint" }, Object.keys(content).join(", "));
  return [
    element("div", {}, description?.replaceAll("`", "") ?? "", types),
    ...(first ? showSchema(api, first.schema) : []),
  ];
}
