// The parts of OpenAPI that the page reads, and its calls to the server.

/**
 * @typedef {object} Schema
 * @property {string} [$ref]
 * @property {string | string[]} [type]
 * @property {string} [description]
 * @property {Schema[]} [anyOf]
 * @property {Schema} [items]
 * @property {Record<string, Schema>} [properties]
 * @property {string[]} [required]
 * @property {unknown} [const]
 * @property {unknown[]} [enum]
 */
/** @typedef {{name: string, in: string, required?: boolean, description?: string, schema: Schema}} Parameter */
/** @typedef {{$ref?: string, description?: string, content?: Record<string, {schema: Schema}>}} Payload */
/**
 * @typedef {object} Operation
 * @property {string[]} tags
 * @property {string} summary
 * @property {string} [description]
 * @property {Parameter[]} [parameters]
 * @property {Payload} [requestBody]
 * @property {Record<string, Payload>} responses
 */
/**
 * @typedef {object} Description
 * @property {{title: string, description: string}} info
 * @property {{name: string, description?: string}[]} tags
 * @property {Record<string, Record<string, Operation>>} paths
 * @property {{schemas: Record<string, Schema>, responses: Record<string, Payload>}} components
 */

export const ROOT = new URL("../../", location.href).href;

/** Kept in memory only, so it is gone with the page. */
let token = "";

/** @param {string} given */
export function useToken(given) {
  token = given.trim();
}

export function hasToken() {
  return token !== "";
}

/**
 * @param {string} path From the API's root.
 * @param {{method?: string, headers?: Record<string, string>, body?: string}} [request]
 */
export function call(path, request = {}) {
  const headers = { ...request.headers, ...(hasToken() && { Authorization: `Bearer ${token}` }) };
  return fetch(ROOT + path.slice(1), { ...request, headers, cache: "no-store" });
}

/** @returns {Promise<Description>} */
export async function fetchDescription() {
  const reply = await call("/openapi.json");
  const body = await reply.json();
  if (!reply.ok) throw new Error(`${body.detail}; ${body.hint}`);
  return body;
}

/** @param {string} reference */
export function componentName(reference) {
  return reference.slice(reference.lastIndexOf("/") + 1);
}
