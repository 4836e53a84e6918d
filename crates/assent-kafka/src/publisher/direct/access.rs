//! The `[kafka]` settings as this producer follows them. Any that it does not know leaves the work to librdkafka.

use std::{collections::BTreeMap, fs, sync::Arc};

use native_tls::{Certificate, Identity, TlsConnector};
use rsasl::prelude::SASLConfig;

use crate::{Connection, tokens::Tokens};

const DEFAULT_PORT: u16 = 9092;
const MECHANISMS: [&str; 3] = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];
/// How the names of the settings begin that mean nothing to a producer.
const FOR_CONSUMERS: [&str; 7] =
    ["check.crcs", "client.rack", "fetch.", "heartbeat.", "max.partition.fetch.", "queued.", "session."];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub host: Arc<str>,
    pub port: u16,
}

pub struct Access {
    pub seeds: Vec<Address>,
    pub client_id: String,
    pub compresses: bool,
    pub tls: Option<TlsConnector>,
    pub login: Option<(&'static str, Arc<SASLConfig>)>,
    /// For a login by OAUTHBEARER, in place of that.
    pub tokens: Option<Arc<Tokens>>,
}

/// The settings that have not been looked at yet.
struct Unread<'c>(BTreeMap<&'c str, &'c str>);

impl Access {
    /// The error says what stands in the way, and quotes no value.
    pub fn new(connection: &Connection) -> Result<Self, String> {
        let mut unread = Unread(connection.properties().collect());
        let protocols = ["plaintext", "ssl", "sasl_plaintext", "sasl_ssl"];
        let protocol = unread.choice(&["security.protocol"], &protocols)?.unwrap_or("plaintext");
        let tokens = connection.tokens().cloned();
        if tokens.is_some() {
            unread.choice(&["sasl.mechanism", "sasl.mechanisms"], &["OAUTHBEARER"])?;
        }
        let access = Self {
            seeds: connection
                .brokers()
                .split([',', ' '])
                .filter(|seed| !seed.is_empty())
                .map(seed)
                .collect::<Result<_, _>>()?,
            client_id: unread.0.remove("client.id").unwrap_or("assent-publisher").to_owned(),
            compresses: unread.choice(&["compression.type", "compression.codec"], &["lz4", "none"])? != Some("none"),
            tls: protocol.ends_with("ssl").then(|| unread.tls()).transpose()?,
            login: (protocol.starts_with("sasl") && tokens.is_none()).then(|| unread.login()).transpose()?,
            tokens,
        };
        match unread.0.keys().find(|key| !FOR_CONSUMERS.iter().any(|start| key.starts_with(start))) {
            Some(key) => Err(format!("[kafka] has `{key}`")),
            None => Ok(access),
        }
    }
}

impl Unread<'_> {
    /// Takes a setting under one of its names. Given under two, the second is left unread.
    fn choice(&mut self, names: &[&str], known: &[&'static str]) -> Result<Option<&'static str>, String> {
        let Some((name, value)) = names.iter().find_map(|name| self.0.remove_entry(*name)) else { return Ok(None) };
        let found = known.iter().find(|known| known.eq_ignore_ascii_case(value));
        found
            .map(|found| Some(*found))
            .ok_or_else(|| format!("[kafka] `{name}` has a value that only librdkafka knows"))
    }

    /// The content of `ssl.<what>.pem`, or of the file at `ssl.<what>.location`.
    fn pem(&mut self, what: &str) -> Result<Option<Vec<u8>>, String> {
        if let Some(pem) = self.0.remove(format!("ssl.{what}.pem").as_str()) {
            return Ok(Some(pem.into()));
        }
        let name = format!("ssl.{what}.location");
        self.0.remove(name.as_str()).map(fs::read).transpose().map_err(|_| format!("[kafka] `{name}` is no plain file"))
    }

    fn tls(&mut self) -> Result<TlsConnector, String> {
        let mut builder = TlsConnector::builder();
        let verifies = self.choice(&["enable.ssl.certificate.verification"], &["true", "false"])?;
        let names = self.choice(&["ssl.endpoint.identification.algorithm"], &["https", "none"])?;
        builder.danger_accept_invalid_certs(verifies == Some("false"));
        builder.danger_accept_invalid_hostnames(names == Some("none"));
        if let Some(pem) = self.pem("ca")? {
            let roots = Certificate::stack_from_pem(&pem).ok().filter(|roots| !roots.is_empty());
            for root in roots.ok_or("the authority's certificate is not in PEM")? {
                builder.disable_built_in_roots(true).add_root_certificate(root);
            }
        }
        match (self.pem("certificate")?, self.pem("key")?) {
            (None, None) => {}
            (certificate, key) => {
                let identity = Identity::from_pkcs8(&certificate.unwrap_or_default(), &key.unwrap_or_default());
                builder.identity(identity.map_err(|_| "the client's key is not unencrypted PKCS #8 in PEM")?);
            }
        }
        builder.build().map_err(|error| format!("TLS cannot be set up: {error}"))
    }

    fn login(&mut self) -> Result<(&'static str, Arc<SASLConfig>), String> {
        let mechanism = self.choice(&["sasl.mechanism", "sasl.mechanisms"], &MECHANISMS)?;
        let [name, password] = ["sasl.username", "sasl.password"].map(|key| self.0.remove(key).unwrap_or_default());
        let config = SASLConfig::with_credentials(None, name.to_owned(), password.to_owned());
        mechanism.zip(config.ok()).ok_or_else(|| "[kafka] names no `sasl.mechanism`".to_owned())
    }
}

fn seed(text: &str) -> Result<Address, String> {
    let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok()),
        None => (text, Some(DEFAULT_PORT)),
    };
    let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
    let host = bracketed.or(Some(host).filter(|host| !host.is_empty() && !host.contains(':')));
    let address = host.zip(port).map(|(host, port)| Address { host: host.into(), port });
    address.ok_or_else(|| "`brokers` is not a list of HOST:PORT".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn access(brokers: &str, settings: &[(&str, &str)]) -> Result<Access, String> {
        let properties = settings.iter().map(|(key, value)| ((*key).to_owned(), (*value).to_owned())).collect();
        Access::new(&Connection::new(brokers, "assent", properties).unwrap())
    }

    #[test]
    fn brokers_are_read_as_librdkafka_reads_them_or_not_at_all() {
        let seeds = access("one.example:1, two.example,[::1]:3,[::1]", &[]).unwrap().seeds;
        let seeds: Vec<_> = seeds.iter().map(|seed| (&*seed.host, seed.port)).collect();
        assert_eq!(seeds, [("one.example", 1), ("two.example", 9092), ("::1", 3), ("::1", 9092)]);
        for odd in ["SSL://one.example:1", "SSL://one.example", "::1", ":1", "one.example:port"] {
            assert!(access(odd, &[]).is_err(), "{odd}");
        }
    }

    #[test]
    fn no_setting_that_bears_on_a_producer_is_passed_over() {
        let secure = [("security.protocol", "SASL_SSL"), ("sasl.mechanism", "SCRAM-SHA-512"), ("fetch.min.bytes", "1")];
        let followed = access("localhost", &secure).unwrap();
        assert!(followed.tls.is_some() && followed.login.is_some_and(|(mechanism, _)| mechanism == "SCRAM-SHA-512"));
        for (key, value) in [
            ("ssl.cipher.suites", "s3cret"),
            ("ssl.crl.location", "s3cret"),
            ("ssl.ca.location", "probe"),
            ("sasl.mechanisms", "PLAIN"),
            ("compression.type", "zstd"),
            ("linger.ms", "5"),
        ] {
            let cause = access("localhost", &[&secure[..], &[(key, value)]].concat()).err().unwrap();
            assert!(cause.contains(key) && !cause.contains(value), "{cause}");
        }
    }
}
