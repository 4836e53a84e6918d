//! A MySQL URL, with the TLS parameters of MySQL's own client.

use std::{path::PathBuf, time::Duration};

use mysql::{ClientIdentity, Conn, DriverError, Opts, OptsBuilder, SslOpts};
use percent_encoding::percent_decode_str;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The driver's own message could quote part of a password.
const FORM: &str = "write mysql://USER:PASSWORD@HOST:PORT/DATABASE, with percent-encoded parts \
    and no parameters but ssl-mode, ssl-ca and ssl-identity";

#[derive(Clone)]
pub(super) struct Address {
    options: OptsBuilder,
    may_be_plain: bool,
}

impl Address {
    pub fn parse(address: &str, password: Option<&str>) -> Result<Self, String> {
        let (place, query) = address.split_once('?').unwrap_or((address, ""));
        let (mut mode, mut authority, mut identity) = (None, None, None);
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let (name, value) = parameter.split_once('=').ok_or(FORM)?;
            let value = percent_decode_str(value).decode_utf8_lossy().into_owned();
            match letters(name).as_str() {
                "sslmode" => mode = Some(letters(&value)),
                "sslca" | "sslrootcert" => authority = Some(PathBuf::from(value)),
                "sslidentity" => identity = Some(ClientIdentity::new(PathBuf::from(value))),
                _ => return Err(FORM.into()),
            }
        }
        let (has_authority, has_identity) = (authority.is_some(), identity.is_some());
        let checked = SslOpts::default().with_root_cert_path(authority).with_client_identity(identity);
        let unchecked = checked.clone().with_danger_accept_invalid_certs(true).with_danger_skip_domain_validation(true);
        let (tls, may_be_plain) = match mode.as_deref() {
            Some("disabled" | "disable") => (None, true),
            Some("verifyidentity" | "verifyfull") => (Some(checked), false),
            None if has_authority => (Some(checked), false),
            None | Some("preferred" | "prefer") if !has_authority => (Some(unchecked), !has_identity),
            Some("required" | "require") if !has_authority => (Some(unchecked), false),
            // The driver trusts the system's roots beside `ssl-ca`, so with no name to check, any public certificate would pass.
            Some("verifyca" | "preferred" | "prefer" | "required" | "require") => {
                return Err(
                    "the issuer is checked only together with the host name: use ssl-mode=verify_identity".into()
                );
            }
            _ => return Err("ssl-mode is not one of disabled, preferred, required and verify_identity".into()),
        };
        let parsed = Opts::from_url(&format!("mysql://{place}")).map_err(|_| FORM)?;
        let password = password.or(parsed.get_pass()).map(str::to_owned);
        let options = OptsBuilder::from_opts(parsed).pass(password).ssl_opts(tls).prefer_socket(false);
        Ok(Self { options, may_be_plain })
    }

    /// `timeout` bounds each wait for the server.
    pub fn connect(&self, timeout: Duration) -> mysql::Result<Conn> {
        let options = self.options.clone().tcp_connect_timeout(Some(timeout.min(CONNECT_TIMEOUT)));
        let options = options.read_timeout(Some(timeout)).write_timeout(Some(timeout));
        match Conn::new(options.clone()) {
            Err(mysql::Error::DriverError(DriverError::TlsNotSupported)) if self.may_be_plain => {
                Conn::new(options.ssl_opts(None))
            }
            outcome => outcome,
        }
    }
}

/// Clients write `ssl-mode=VERIFY_IDENTITY`, `sslMode` and `ssl_mode`.
fn letters(text: &str) -> String {
    text.replace(['-', '_'], "").to_ascii_lowercase()
}
