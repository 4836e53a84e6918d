//! A PostgreSQL URL, with the TLS parameters that libpq has and the driver lacks.

use std::{collections::BTreeMap, fs};

use native_tls::{Certificate, Identity, TlsConnector};
use percent_encoding::percent_decode_str;
use postgres_native_tls::MakeTlsConnector;
use tokio_postgres::{Config, config::SslMode};

const TLS_PARAMETERS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];

#[derive(Clone)]
pub(super) struct Address {
    pub config: Config,
    verify: Verify,
    /// Paths by parameter. The files are read for each connection, so that a renewed certificate is used.
    files: BTreeMap<String, String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verify {
    Nothing,
    Issuer,
    IssuerAndName,
}

impl Address {
    pub fn parse(address: &str, password: Option<&str>) -> Result<Self, String> {
        let (place, query) = address.split_once('?').unwrap_or((address, ""));
        let (mut files, mut others) = (BTreeMap::new(), Vec::new());
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=').filter(|(name, _)| TLS_PARAMETERS.contains(name)) {
                Some((name, value)) => {
                    files.insert(name.to_owned(), percent_decode_str(value).decode_utf8_lossy().into_owned());
                }
                None => others.push(parameter),
            }
        }
        // The driver's own message could quote part of a password.
        let mut config: Config = format!("postgres://{place}?{}", others.join("&")).parse().map_err(|_| {
            "write postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=…, with known parameters and percent-encoded parts"
        })?;
        let mode = files.remove("sslmode");
        let has_root = files.contains_key("sslrootcert");
        let (ssl_mode, verify) = match mode.as_deref() {
            Some("disable") => (SslMode::Disable, Verify::Nothing),
            None if has_root => (SslMode::Require, Verify::IssuerAndName),
            None | Some("allow" | "prefer") => (SslMode::Prefer, Verify::Nothing),
            Some("require") if !has_root => (SslMode::Require, Verify::Nothing),
            Some("require" | "verify-ca") => (SslMode::Require, Verify::Issuer),
            Some("verify-full") => (SslMode::Require, Verify::IssuerAndName),
            Some(_) => return Err("sslmode is not one of disable, prefer, require, verify-ca and verify-full".into()),
        };
        files.retain(|name, path| (name.as_str(), path.as_str()) != ("sslrootcert", "system"));
        if verify == Verify::Issuer && !files.contains_key("sslrootcert") {
            return Err("any public certificate would pass: name your own sslrootcert, or use verify-full".into());
        }
        if files.contains_key("sslcert") != files.contains_key("sslkey") {
            return Err("sslcert and sslkey go together".into());
        }
        config.ssl_mode(ssl_mode);
        if let Some(password) = password {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("assent");
        }
        Ok(Self { config, verify, files })
    }

    pub fn tls(&self) -> Result<MakeTlsConnector, String> {
        let read = |name: &str| {
            let read = |path| fs::read(path).map_err(|error| format!("cannot read the {name} {path}: {error}"));
            self.files.get(name).map(read).transpose()
        };
        let mut builder = TlsConnector::builder();
        builder.danger_accept_invalid_certs(self.verify == Verify::Nothing);
        builder.danger_accept_invalid_hostnames(self.verify != Verify::IssuerAndName);
        if let Some(pem) = read("sslrootcert")? {
            let roots = Certificate::stack_from_pem(&pem).ok().filter(|roots| !roots.is_empty());
            for root in roots.ok_or("the sslrootcert holds no certificate in PEM")? {
                builder.disable_built_in_roots(true).add_root_certificate(root);
            }
        }
        if let (Some(certificate), Some(key)) = (read("sslcert")?, read("sslkey")?) {
            let identity = Identity::from_pkcs8(&certificate, &key);
            builder.identity(identity.map_err(|_| "sslcert and sslkey must be PEM, and the key PKCS #8")?);
        }
        builder.build().map(MakeTlsConnector::new).map_err(|error| format!("cannot set up TLS: {error}"))
    }
}
