//! The console's files, which are part of the binary.

use axum::{
    Router,
    http::header,
    response::{IntoResponse, Response},
    routing::get,
};

/// Nothing from elsewhere, nothing inline, no framing, and no way for a script to turn text into markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

macro_rules! files {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../console/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &files![
    "icon.svg",
    "base.css",
    "pages.css",
    "main.js",
    "api.js",
    "dom.js",
    "words.js",
    "dialog.js",
    "datasets.js",
    "dataset-steps.js",
    "demo.js",
    "letters.js",
    "letter-steps.js",
    "people.js",
    "person-steps.js",
    "policies.js",
    "receipt.js",
    "timeline.js",
    "trace.js",
    "unmatched.js",
];

pub(crate) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let index = Router::new().route("/", get(async || file("index.html", include_str!("../console/index.html"))));
    FILES.iter().fold(index, |router, &(name, text)| {
        router.route(&format!("/console/{name}"), get(async move || file(name, text)))
    })
}

/// What a browser shows after a form post with no redirect. Notes are our own words, so they need no escaping.
/// The notes quote nothing from the request, so they need no escaping.
pub(crate) fn recorded_page(notes: &[String]) -> Response {
    let notes: String =
        notes.iter().map(|note| format!("<p class=\"notice warn\">For the developer: {note}.</p>")).collect();
    file("recorded.html", include_str!("../console/recorded.html").replace("<!-- notes -->", &notes))
}

fn file(name: &str, text: impl IntoResponse) -> Response {
    let media_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    (headers, text).into_response()
}
