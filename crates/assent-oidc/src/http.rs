//! An HTTP client that may carry credentials.

use std::time::Duration;

use ureq::{
    Agent,
    tls::{PemItem, RootCerts, TlsConfig, TlsProvider, parse_pem},
};

const TIMEOUT: Duration = Duration::from_secs(10);

/// It trusts the certificates in `authorities`, or else the system's. It follows no redirect and uses no proxy, so that
/// credentials go only where they were meant to.
pub fn agent(authorities: Option<&[u8]>) -> Result<Agent, &'static str> {
    let roots = authorities.map_or(Ok(RootCerts::PlatformVerifier), roots)?;
    let tls = TlsConfig::builder().provider(TlsProvider::NativeTls).root_certs(roots).build();
    let config = Agent::config_builder().http_status_as_error(false).timeout_global(Some(TIMEOUT));
    Ok(config.tls_config(tls).proxy(None).max_redirects(0).build().into())
}

fn roots(pem: &[u8]) -> Result<RootCerts, &'static str> {
    let certificates: Vec<_> = parse_pem(pem)
        .filter_map(|item| if let Ok(PemItem::Certificate(certificate)) = item { Some(certificate) } else { None })
        .collect();
    if certificates.is_empty() {
        return Err("it holds no certificate in PEM");
    }
    Ok(RootCerts::new_with_certs(&certificates))
}
