// A form that sends one request, and shows the reply and the same call for curl.

/** @import { Operation } from "./api.js" */
import { call, hasToken, ROOT } from "./api.js";
import { element, fault, table } from "./elements.js";

/** An export may be far larger than a page can hold. */
const MAX_SHOWN = 100_000;

/**
 * @param {string} method
 * @param {string} template
 * @param {Operation} operation
 */
export function trialForm(method, template, { parameters = [], requestBody }) {
  const blanks = parameters
    .filter((parameter) => parameter.in !== "query")
    .map((parameter) => ({
      ...parameter,
      input: element("input", { ariaLabel: parameter.name, required: parameter.in === "path" }),
    }));
  const query = element("textarea", {
    ariaLabel: "Query",
    rows: 2,
    placeholder: "NAME=VALUE, one on each line",
  });
  const body = element("textarea", { ariaLabel: "Body", rows: 6, value: "{}" });
  const rows = table([
    ...blanks.map(({ name, input }) => /** @type {[string, Node]} */ ([name, input])),
    ["query", query],
    ...(requestBody ? [/** @type {[string, Node]} */ (["body", body])] : []),
  ]);
  const output = element("div", { role: "status" });
  const form = element("form", {}, rows, element("button", {}, `Send ${method}`), output);

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    /** @type {Record<string, string>} */
    const headers = requestBody ? { "Content-Type": "application/json" } : {};
    let path = template;
    for (const { name, in: place, input } of blanks) {
      if (place === "path") path = path.replace(`{${name}}`, encodeURIComponent(input.value));
      else if (input.value) headers[name] = input.value;
    }
    path += queryString(query.value);
    const request = { method, headers, body: requestBody && body.value };
    output.replaceChildren(element("pre", {}, curl(path, request)));
    try {
      output.append(element("pre", {}, await transcript(await call(path, request))));
    } catch (error) {
      output.append(fault(error));
    }
  });
  return form;
}

/** @param {string} lines */
function queryString(lines) {
  const pairs = lines
    .split("\n")
    .filter((line) => line.trim())
    .map((line) => {
      const [name, ...value] = line.split("=");
      return [name.trim(), value.join("=")];
    });
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

/**
 * @param {string} path
 * @param {{method: string, headers: Record<string, string>, body?: string}} request
 */
function curl(path, { method, headers, body }) {
  const quoted = (/** @type {string} */ text) => `'${text.replaceAll("'", "'\\''")}'`;
  return [
    method === "GET" ? "curl" : `curl -X ${method}`,
    ...(hasToken() ? ['-H "Authorization: Bearer $TOKEN"'] : []),
    ...Object.entries(headers).map((header) => `-H ${quoted(header.join(": "))}`),
    ...(body ? [`--data-raw ${quoted(body)}`] : []),
    quoted(ROOT + path.slice(1)),
  ].join(" ");
}

/**
 * The body is shown as it came: parsing it would round long numbers.
 * @param {Response} reply
 */
async function transcript(reply) {
  const headers = [...reply.headers].map((header) => header.join(": "));
  const reader = reply.body?.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  while (reader && text.length <= MAX_SHOWN) {
    const { value, done } = await reader.read();
    if (done) break;
    text += value;
  }
  await reader?.cancel();
  const shown = text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}\n… (cut short)` : text;
  return [`${reply.status} ${reply.statusText}`, ...headers, "", shown].join("\n");
}
