//! The two layers that each request passes: one for CORS and the common headers, and one for its operation's guard.

use std::{net::SocketAddr, sync::Arc, time::Instant};

use axum::{
    body::HttpBody,
    extract::{ConnectInfo, Request, State},
    http::{HeaderName, HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};

use crate::{
    app::App,
    guard::{Budget, Caller, Site},
    metrics::Meter,
    problem::Problem,
    table::AnyScope,
};

const EVERY_ANSWER: [(HeaderName, HeaderValue); 4] = [
    (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    (header::VARY, HeaderValue::from_static("Origin")),
    (HeaderName::from_static("cross-origin-resource-policy"), HeaderValue::from_static("same-origin")),
];
const PREFLIGHT: [(HeaderName, &str); 3] = [
    (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, DELETE"),
    (header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type"),
    (header::ACCESS_CONTROL_MAX_AGE, "600"),
];

/// Who may use an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    /// Anyone: the answer tells nothing.
    Public,
    /// Anyone, under any host name and from any page: the handler asks for a person's own token or link.
    Personal,
    /// Anyone but a foreign page.
    WithoutToken,
    /// Whoever has any scope.
    Known,
    Needs(AnyScope),
}

pub(crate) struct Gate {
    pub(crate) app: Arc<App>,
    pub(crate) access: Access,
    pub(crate) meter: Meter,
}

pub(crate) async fn for_all(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let origin = request.headers().get(header::ORIGIN);
    let allowed = origin.filter(|_| app.guard.origins.site(request.headers()) == Site::Allowed).cloned();
    let has_body = !request.body().is_end_stream();
    let mut response = if allowed.is_some() && request.method() == Method::OPTIONS {
        (StatusCode::NO_CONTENT, PREFLIGHT).into_response()
    } else {
        next.run(request).await
    };
    // A refusal may leave the body unread, and then the client must not reuse the connection.
    if has_body && response.status().is_client_error() {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response.headers_mut().extend(EVERY_ANSWER);
    response.headers_mut().extend(allowed.map(|origin| (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
    response
}

pub(crate) async fn for_operation(
    State(gate): State<Arc<Gate>>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Response {
    let began = Instant::now();
    let response = match gate.admit(&mut request, peer, began) {
        Ok(()) => next.run(request).await,
        Err(problem) => problem.into_response(),
    };
    gate.meter.note(response.status(), began.elapsed());
    response
}

impl Gate {
    /// Leaves the `Caller` in the request's extensions.
    fn admit(&self, request: &mut Request, peer: SocketAddr, now: Instant) -> Result<(), Problem> {
        if self.access == Access::Public {
            return Ok(());
        } else if self.access == Access::Personal {
            request.extensions_mut().insert(Caller::stranger(peer.ip()));
            return Ok(());
        }
        let guard = &self.app.guard;
        let caller = guard.identify(request.headers(), peer.ip())?;
        request.extensions_mut().insert(caller);
        match self.access {
            Access::Public | Access::Personal | Access::WithoutToken => guard.spend(caller, Budget::Reads, now),
            Access::Known => caller.require_any_scope().and_then(|()| guard.spend(caller, Budget::Reads, now)),
            Access::Needs(AnyScope::Read) => {
                caller.require(AnyScope::Read).and_then(|()| guard.spend(caller, Budget::Reads, now))
            }
            Access::Needs(scope @ (AnyScope::Admin | AnyScope::Link)) => {
                caller.require(scope).and_then(|()| guard.spend(caller, Budget::Writes, now))
            }
            // The body may hold the token, and says which budget pays. Its handler sees to both.
            Access::Needs(AnyScope::Record) => Ok(()),
        }
    }
}
