//! Who may do what. Pure: it sees headers, addresses and times, and no sockets.

mod origins;
mod rate;
mod signatures;
mod tokens;

use std::{
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use axum::http::{HeaderMap, header};

pub(crate) use self::{origins::Site, signatures::Signatures};
use self::{
    origins::{Origins, is_loopback},
    rate::{ClientId, RateLimit},
    tokens::{Scopes, Token, Tokens},
};
use crate::{
    HttpTable, SettingsError,
    problem::{Code, Problem},
    settings::SMALLEST_BODY_LIMIT,
    table::AnyScope,
};

pub(crate) struct Guard {
    tokens: Tokens,
    pub(crate) origins: Origins,
    reads: RateLimit,
    writes: RateLimit,
    withdrawals: RateLimit,
}

/// Whoever sent a request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Caller {
    id: ClientId,
    scopes: Scopes,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Budget {
    Reads,
    Writes,
    /// Kept apart, so that a flood of grants cannot keep a withdrawal out.
    Withdrawals,
}

impl Guard {
    pub(crate) fn new(address: SocketAddr, settings: &HttpTable) -> Result<Self, SettingsError> {
        if settings.tokens.is_empty() && !is_loopback(address.ip()) {
            return Err(SettingsError::OpenToTheNetwork(address));
        }
        if settings.max_body_bytes < SMALLEST_BODY_LIMIT {
            return Err(SettingsError::BodyLimit);
        }
        Ok(Self {
            tokens: Tokens::load(settings)?,
            origins: Origins::new(settings)?,
            reads: RateLimit::per_second(settings.reads_per_second),
            writes: RateLimit::per_second(settings.writes_per_second),
            withdrawals: RateLimit::per_second(settings.writes_per_second),
        })
    }

    pub(crate) fn has_tokens(&self) -> bool {
        !self.tokens.is_empty()
    }

    /// Turns foreign pages away and tells who the rest are. A caller with no valid token gets no scopes.
    pub(crate) fn identify(&self, headers: &HeaderMap, address: IpAddr) -> Result<Caller, Problem> {
        if (!self.has_tokens() || self.origins.lists_hosts()) && !self.origins.knows_host(headers) {
            return Err(Code::ForeignHost.because(
                "Assent does not answer to this host name: use localhost, or add the name to [http] allowed_hosts",
            ));
        }
        let without_tokens: &[AnyScope] = match self.origins.site(headers) {
            Site::Own => &AnyScope::ALL,
            Site::Allowed => &[AnyScope::Record, AnyScope::Read],
            Site::Foreign => {
                return Err(Code::ForeignOrigin
                    .because("this page's origin may not call Assent: add it to [http] allowed_origins"));
            }
        };
        let scopes = if self.has_tokens() { Scopes::default() } else { Scopes::of(without_tokens) };
        let anonymous = Caller { id: ClientId { token: None, address }, scopes };
        let secret = bearer(headers).filter(|_| self.has_tokens());
        Ok(secret.and_then(|secret| self.tokens.find(secret)).map_or(anonymous, |token| anonymous.holding(token)))
    }

    /// A plain form cannot set a header, so it sends its token as a field. Whoever sees the page sees that token.
    pub(crate) fn with_form_token(&self, caller: Caller, secret: &str) -> Result<Caller, Problem> {
        match self.tokens.find(secret.trim()) {
            Some(token) if token.scopes.has(AnyScope::Read) || token.scopes.has(AnyScope::Link) => {
                Err(Code::MissingScope
                    .because("a token in a form must have the scope `record` and no other, since the page shows it"))
            }
            Some(token) => Ok(caller.holding(token)),
            None => Ok(caller),
        }
    }

    /// A mail service may be able to set only a URL, which logs then show. So its token must be good for this scope alone.
    pub(crate) fn with_url_token(&self, caller: Caller, secret: &str, scope: AnyScope) -> Result<Caller, Problem> {
        match self.tokens.find(secret.trim()) {
            Some(token) if token.scopes != Scopes::of(&[scope]) => Err(Code::MissingScope
                .because(format!("a token in a URL must have the scope `{}` and no other", scope.as_str()))),
            token => Ok(token.map_or(caller, |token| caller.holding(token))),
        }
    }

    pub(crate) fn spend(&self, caller: Caller, budget: Budget, now: Instant) -> Result<(), Problem> {
        let (limit, setting) = match budget {
            Budget::Reads => (&self.reads, "reads_per_second"),
            Budget::Writes => (&self.writes, "writes_per_second"),
            Budget::Withdrawals => (&self.withdrawals, "writes_per_second"),
        };
        if limit.admits(caller.id, now) {
            return Ok(());
        }
        Err(Code::RateLimited.because(format!("too many requests: slow down, send batches, or raise [http] {setting}")))
    }
}

impl Caller {
    pub(crate) fn stranger(address: IpAddr) -> Self {
        Self { id: ClientId { token: None, address }, scopes: Scopes::default() }
    }

    fn holding(self, token: Token) -> Self {
        Self { id: ClientId { token: Some(token.number), ..self.id }, scopes: token.scopes }
    }

    /// An admin's list stays as clients know it.
    pub(crate) fn scopes(self) -> impl Iterator<Item = AnyScope> {
        let is_implied = move |scope| scope == AnyScope::Link && self.scopes.has(AnyScope::Admin);
        AnyScope::ALL.into_iter().filter(move |&scope| self.scopes.has(scope) && !is_implied(scope))
    }

    pub(crate) fn require_any_scope(self) -> Result<(), Problem> {
        match self.scopes().next() {
            Some(_) => Ok(()),
            None => Err(Code::Unauthenticated.because("send a valid token, as `Authorization: Bearer TOKEN`")),
        }
    }

    pub(crate) fn require(self, scope: AnyScope) -> Result<(), Problem> {
        self.require_any_scope()?;
        if self.scopes.has(scope) {
            return Ok(());
        }
        Err(Code::MissingScope.because(format!("this needs a token with the scope `{}`", scope.as_str())))
    }
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, secret) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| secret.trim())
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use axum::http::HeaderName;

    use super::*;

    const LOCAL: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
    const TOKENS: &str = "
        writes_per_second = 1
        tokens.form = { secret = 'the-secret-of-the-form', scopes = ['record'] }
        tokens.reader = { secret = 'the-secret-of-the-reader', scopes = ['read'] }
        tokens.admin = { secret = 'the-secret-of-the-admin', scopes = ['admin'] }";

    /// Reads `name value, name value`.
    pub(super) fn headers(text: &str) -> HeaderMap {
        let pairs = text.split(", ").filter_map(|pair| pair.split_once(' '));
        pairs.map(|(name, value)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap())).collect()
    }

    fn guard(settings: &str) -> Guard {
        Guard::new((LOCAL, 0).into(), &toml::from_str(settings).unwrap()).unwrap()
    }

    fn scopes(guard: &Guard, sent: &str) -> Result<Vec<AnyScope>, Code> {
        guard.identify(&headers(sent), LOCAL).map(|caller| caller.scopes().collect()).map_err(|problem| problem.code)
    }

    #[test]
    fn a_token_gives_its_scopes_and_no_more() {
        let guard = guard(TOKENS);
        assert_eq!(scopes(&guard, "authorization Bearer the-secret-of-the-form"), Ok(vec![AnyScope::Record]));
        assert_eq!(scopes(&guard, "authorization bearer the-secret-of-the-reader"), Ok(vec![AnyScope::Read]));
        assert_eq!(scopes(&guard, "authorization Bearer the-secret-of-the-admin"), Ok(AnyScope::ALL[..3].to_vec()));
        for sent in ["", "authorization Bearer the-secret-of-the-admi", "authorization Basic the-secret-of-the-admin"] {
            assert_eq!(scopes(&guard, sent), Ok(vec![]), "{sent}");
        }
        let foreign = "authorization Bearer the-secret-of-the-admin, origin https://example.net";
        assert_eq!(scopes(&guard, foreign), Err(Code::ForeignOrigin));
    }

    #[test]
    fn without_tokens_the_page_and_the_host_decide() {
        let guard = guard("allowed_origins = ['https://shop.example.org']");
        assert_eq!(scopes(&guard, "host localhost"), Ok(AnyScope::ALL[..3].to_vec()));
        assert_eq!(scopes(&guard, "origin https://shop.example.org"), Ok(vec![AnyScope::Record, AnyScope::Read]));
        assert_eq!(scopes(&guard, "origin https://example.net"), Err(Code::ForeignOrigin));
        assert_eq!(scopes(&guard, "host example.net, sec-fetch-site same-origin"), Err(Code::ForeignHost));
    }

    #[test]
    fn with_tokens_any_host_will_do_unless_some_are_listed() {
        assert_eq!(scopes(&guard(TOKENS), "host example.net"), Ok(vec![]));
        let guard = guard(&format!("allowed_hosts = ['assent']{TOKENS}"));
        assert_eq!(scopes(&guard, "host assent:8080"), Ok(vec![]));
        assert_eq!(scopes(&guard, "host example.net"), Err(Code::ForeignHost));
    }

    #[test]
    fn a_form_may_carry_only_a_token_that_cannot_read() {
        let guard = guard(TOKENS);
        let anonymous = guard.identify(&HeaderMap::new(), LOCAL).unwrap();
        let record = |secret| guard.with_form_token(anonymous, secret)?.require(AnyScope::Record);
        assert!(record("the-secret-of-the-form").is_ok());
        assert_eq!(record("the-secret-of-the-admin").unwrap_err().code, Code::MissingScope);
        assert_eq!(record("wrong").unwrap_err().code, Code::Unauthenticated);
    }

    #[test]
    fn grants_cannot_use_up_the_budget_of_withdrawals() {
        let (guard, now) = (guard(TOKENS), Instant::now());
        let caller = guard.identify(&headers("authorization Bearer the-secret-of-the-form"), LOCAL).unwrap();
        assert!(guard.spend(caller, Budget::Writes, now).is_ok());
        assert_eq!(guard.spend(caller, Budget::Writes, now).unwrap_err().code, Code::RateLimited);
        assert!(guard.spend(caller, Budget::Withdrawals, now).is_ok());
    }
}
