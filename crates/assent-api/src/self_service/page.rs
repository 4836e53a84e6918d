//! Plain pages with no script, whose address no other site is told.

use std::fmt::{self, Display, Write};

use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};

use crate::problem::{Code, Problem};

const CONTENT_SECURITY_POLICY: &str =
    "default-src 'none'; style-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

pub(crate) struct Page {
    status: StatusCode,
    title: &'static str,
    /// Markup, in which all foreign text is [`escaped`].
    content: String,
}

/// Safe between tags and in a quoted attribute.
pub(super) fn escaped(text: &str) -> impl Display + '_ {
    fmt::from_fn(move |out| {
        text.chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(out, "&#{};", u32::from(c)),
            _ => out.write_char(c),
        })
    })
}

/// It posts to the page's own address.
pub(super) fn button(label: &str) -> String {
    format!(r#"<form method="post"><button>{label}</button></form>"#)
}

pub(crate) async fn style() -> Response {
    ([(header::CONTENT_TYPE, "text/css; charset=utf-8")], include_str!("style.css")).into_response()
}

impl Page {
    pub(super) fn new(title: &'static str, content: String) -> Self {
        Self { status: StatusCode::OK, title, content }
    }

    pub(super) fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }
}

impl From<Problem> for Page {
    fn from(problem: Problem) -> Self {
        let (title, advice) = match problem.code {
            Code::Unauthenticated | Code::NotFound => (
                "This link does not work",
                "It is incomplete or has expired. Nothing was changed. Ask its sender for a new one.",
            ),
            _ => ("That did not work", "Your choice may not be saved. Go back, and try again."),
        };
        let content =
            format!("<p>{advice}</p><details><summary>Details</summary>{}</details>", escaped(&problem.detail));
        Self { status: problem.code.status(), title, content }
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let Self { status, title, content } = self;
        let headers = [
            (header::CONTENT_TYPE, "text/html; charset=utf-8"),
            (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
            (header::REFERRER_POLICY, "no-referrer"),
        ];
        (status, headers, format!(include_str!("page.html"), title = title, content = content)).into_response()
    }
}
