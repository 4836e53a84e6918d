//! Errors as `application/problem+json` (RFC 9457).

use std::borrow::Cow;

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::{Map, Value, json};

/// What went wrong, for programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Code {
    Invalid,
    Unauthenticated,
    MissingScope,
    ForeignOrigin,
    ForeignHost,
    NotFound,
    MethodNotAllowed,
    SlowBody,
    PolicyConflict,
    DatasetClosed,
    TooLarge,
    UnsupportedMediaType,
    RateLimited,
    Internal,
    Stale,
    Behind,
    DatasetNotReady,
    Busy,
    KafkaUnavailable,
}

#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) code: Code,
    /// The cause and the remedy. It never repeats a subject.
    pub(crate) detail: Cow<'static, str>,
    members: Map<String, Value>,
}

impl Code {
    pub(crate) fn status(self) -> StatusCode {
        match self {
            Self::Invalid => StatusCode::BAD_REQUEST,
            Self::Unauthenticated => StatusCode::UNAUTHORIZED,
            Self::MissingScope | Self::ForeignOrigin | Self::ForeignHost => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::SlowBody => StatusCode::REQUEST_TIMEOUT,
            Self::PolicyConflict | Self::DatasetClosed => StatusCode::CONFLICT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::UnsupportedMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Self::Stale | Self::Behind | Self::DatasetNotReady | Self::Busy | Self::KafkaUnavailable => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        }
    }

    pub(crate) fn because(self, detail: impl Into<Cow<'static, str>>) -> Problem {
        Problem { code: self, detail: detail.into(), members: Map::new() }
    }
}

impl Problem {
    pub(crate) fn invalid(cause: impl ToString) -> Self {
        Code::Invalid.because(cause.to_string())
    }

    /// A fault of ours. The cause goes to the log, and not to the client.
    pub(crate) fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::error!(%cause, "an HTTP request failed");
        Code::Internal.because("Assent could not answer; its log says why")
    }

    /// Adds an extension member.
    pub(crate) fn with(mut self, name: &str, value: impl serde::Serialize) -> Self {
        self.members.insert(name.to_owned(), json!(value));
        self
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = self.code.status();
        let detail = self.detail.clone();
        let code = self.code;
        let body = self
            .with("type", "about:blank")
            .with("title", status.canonical_reason())
            .with("status", status.as_u16())
            .with("code", code)
            .with("detail", detail);
        let mut response = (status, Json(body.members)).into_response();
        let mut set = |name, value| response.headers_mut().insert(name, HeaderValue::from_static(value));
        set(header::CONTENT_TYPE, "application/problem+json");
        match status {
            StatusCode::UNAUTHORIZED => set(header::WWW_AUTHENTICATE, "Bearer realm=\"assent\""),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => set(header::RETRY_AFTER, "1"),
            _ => None,
        };
        response
    }
}
