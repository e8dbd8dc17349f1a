//! The page on which people browse the document. It is the same for every caller, and fetches the
//! document itself.

use axum::http::{HeaderValue, header};
use axum::response::Response;

use crate::reply;

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: [(&str, &str, &str); 9] = [
    ("", HTML, include_str!("index.html")),
    ("style.css", "text/css; charset=utf-8", include_str!("style.css")),
    ("icon.svg", "image/svg+xml", include_str!("icon.svg")),
    ("main.js", SCRIPT, include_str!("main.js")),
    ("api.js", SCRIPT, include_str!("api.js")),
    ("elements.js", SCRIPT, include_str!("elements.js")),
    ("operations.js", SCRIPT, include_str!("operations.js")),
    ("schemas.js", SCRIPT, include_str!("schemas.js")),
    ("trial.js", SCRIPT, include_str!("trial.js")),
];

/// The page holds a token, and shows text from specs and rows. With trusted types required and
/// none allowed, the browser refuses to turn any text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

pub(crate) fn reference(file: &str) -> Option<Response> {
    let (_, content_type, text) = FILES.into_iter().find(|(name, ..)| *name == file)?;
    let mut response = reply::typed(content_type, text);
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
        // The files change together, with the binary.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    Some(response)
}
