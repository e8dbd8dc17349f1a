// Fetches the document, and shows the operations of the type that the URL's fragment names.

/** @import { Description } from "./api.js" */
import { fetchDescription, ROOT, useToken } from "./api.js";
import { element, fault, prose } from "./elements.js";
import { showOperation } from "./operations.js";

const part = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const fragment = (/** @type {string} */ name) => `#${encodeURIComponent(name)}`;

/** @param {Description} api */
function show(api) {
  const tag = api.tags.find(({ name }) => fragment(name) === location.hash) ?? api.tags[0];
  const links = api.tags.map(({ name }) =>
    element("a", { href: fragment(name), ariaCurrent: name === tag.name ? "page" : null }, name),
  );
  const operations = Object.entries(api.paths).flatMap(([path, methods]) =>
    Object.entries(methods)
      .filter(([, operation]) => operation.tags.includes(tag.name))
      .map(([method, operation]) => showOperation(api, method.toUpperCase(), path, operation)),
  );
  document.title = `${tag.name} · ${api.info.title}`;
  part("tags").replaceChildren(...links);
  part("page").replaceChildren(
    element("h2", {}, tag.name),
    prose(tag.description),
    ...operations,
    element("h3", {}, api.info.title),
    prose(api.info.description),
    element("a", { href: `${ROOT}openapi.json` }, "The document for callers without a token"),
  );
}

async function load() {
  try {
    const api = await fetchDescription();
    window.onhashchange = () => show(api);
    show(api);
  } catch (error) {
    window.onhashchange = null;
    part("tags").replaceChildren();
    part("page").replaceChildren(fault(error));
  }
}

part("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(/** @type {HTMLInputElement} */ (part("token")).value);
  load();
});
load();
