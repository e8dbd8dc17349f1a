// Shows a JSON Schema.

/** @import { Description, Schema } from "./api.js" */
/** @import { Child } from "./elements.js" */
import { componentName } from "./api.js";
import { folded, prose, table } from "./elements.js";

const FACETS = ["format", "minimum", "maximum", "minLength", "maxLength", "pattern", "default"];

/**
 * In a line, such as `list of station or null`.
 * @param {Schema} schema
 * @returns {string}
 */
export function outline(schema) {
  if (schema.$ref) return componentName(schema.$ref);
  if (schema.anyOf) return schema.anyOf.map(outline).join(" or ");
  if (schema.items)
    return `list of ${schema.items.anyOf ? `(${outline(schema.items)})` : outline(schema.items)}`;
  const choices = "const" in schema ? [schema.const] : schema.enum;
  if (choices) return choices.map((choice) => JSON.stringify(choice)).join(" or ");
  const facets = Object.entries(schema).filter(([name]) => FACETS.includes(name));
  const type = [schema.type ?? "any value"].flat().join(" or ");
  return facets.length ? `${type} (${facets.map((facet) => facet.join(" ")).join(", ")})` : type;
}

/**
 * @param {Schema} schema
 * @returns {Schema[]} The objects that it may be, or be a list of.
 */
function objectsIn(schema) {
  if (schema.$ref || schema.properties) return [schema];
  return [...(schema.anyOf ?? []), ...(schema.items ? [schema.items] : [])].flatMap(objectsIn);
}

/**
 * @param {Description} api
 * @param {Schema} schema
 * @returns {Child[]}
 */
export function showSchema(api, schema) {
  const objects = new Map(objectsIn(schema).map((object) => [outline(object), object]));
  const members = [...objects].map(([name, object]) =>
    folded([name], () => showMembers(api, object.$ref ? api.components.schemas[name] : object)),
  );
  const isOneObject = schema.$ref || schema.properties;
  return [isOneObject ? "" : outline(schema), prose(schema.description), ...members];
}

/**
 * @param {Description} api
 * @param {Schema} object
 */
function showMembers(api, { description, properties = {}, required = [] }) {
  /** @type {[string, ...Child[]][]} */
  const rows = Object.entries(properties).map(([name, schema]) => [
    required.includes(name) ? name : `${name}?`,
    ...showSchema(api, schema),
  ]);
  return [prose(description), table(rows)];
}
