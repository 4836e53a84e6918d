//! Which pages may call the API, under which host names, and where a form may redirect to.

use std::net::IpAddr;

use axum::http::{HeaderMap, Uri, header};

use crate::{HttpSettings, SettingsError};

/// Where a request comes from, as far as a browser tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Site {
    /// The console, the address bar, or a program that is not a browser.
    Own,
    Allowed,
    Foreign,
}

pub(crate) struct Origins {
    origins: Vec<String>,
    hosts: Vec<String>,
}

impl Origins {
    pub(crate) fn new(settings: &HttpSettings) -> Result<Self, SettingsError> {
        let origin = |text: &String| {
            let bare = |uri: &Uri| uri.path() == "/" && uri.query().is_none() && !text.contains('#');
            let origin = text.parse().ok().filter(bare).as_ref().and_then(origin_of);
            origin.ok_or_else(|| SettingsError::Origin(text.clone()))
        };
        let host = |text: &String| {
            is_host_name(text).then(|| text.to_ascii_lowercase()).ok_or_else(|| SettingsError::Host(text.clone()))
        };
        Ok(Self {
            origins: settings.allowed_origins.iter().map(origin).collect::<Result<_, _>>()?,
            hosts: settings.allowed_hosts.iter().map(host).collect::<Result<_, _>>()?,
        })
    }

    pub(crate) fn site(&self, headers: &HeaderMap) -> Site {
        let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
        let origin = text("origin");
        if origin.is_some_and(|origin| self.origins.iter().any(|allowed| allowed == origin)) {
            return Site::Allowed;
        }
        let is_own = match (text("sec-fetch-site"), origin) {
            (Some(site), _) => matches!(site, "same-origin" | "none"),
            // Browsers leave Sec-Fetch-Site out over plain HTTP, except to loopback.
            (None, Some(origin)) => origin.split_once("://").is_some_and(|(_, host)| Some(host) == text("host")),
            (None, None) => true,
        };
        if is_own { Site::Own } else { Site::Foreign }
    }

    pub(crate) fn lists_hosts(&self) -> bool {
        !self.hosts.is_empty()
    }

    /// A page whose DNS name was pointed at loopback is same-origin to its browser. Only `Host` gives it away.
    pub(crate) fn knows_host(&self, headers: &HeaderMap) -> bool {
        let Some(host) = headers.get(header::HOST) else { return true };
        let Ok(host) = host.to_str() else { return false };
        let has_port = |(_, port): &(&str, &str)| port.bytes().all(|byte| byte.is_ascii_digit());
        let name = host.rsplit_once(':').filter(has_port).map_or(host, |(name, _)| name);
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(is_loopback)
            || name.eq_ignore_ascii_case("localhost")
            || self.hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(name))
    }

    /// Whether `target` is an absolute URL on an allowed origin.
    pub(crate) fn may_redirect_to(&self, target: &str) -> bool {
        let plain = target.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
        plain && target.parse().ok().as_ref().and_then(origin_of).is_some_and(|origin| self.origins.contains(&origin))
    }
}

pub(crate) fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

fn is_host_name(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

/// The origin as a browser writes it: in lower case and without the default port.
fn origin_of(uri: &Uri) -> Option<String> {
    let (scheme, authority) = (uri.scheme_str()?, uri.authority()?);
    let default_port = match scheme {
        "http" => ":80",
        "https" => ":443",
        _ => return None,
    };
    let host = authority.host();
    let is_plain = !authority.as_str().contains('@') && (is_host_name(host) || host.starts_with('['));
    let authority = authority.as_str().to_ascii_lowercase();
    is_plain.then(|| format!("{scheme}://{}", authority.strip_suffix(default_port).unwrap_or(&authority)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guard::tests::headers;

    fn origins() -> Origins {
        let allowed_origins = vec!["https://Shop.example.org:443/".into(), "http://localhost:3000".into()];
        let allowed_hosts = vec!["Consent.example.org".into()];
        Origins::new(&HttpSettings { allowed_origins, allowed_hosts, ..Default::default() }).unwrap()
    }

    #[test]
    fn sites_are_told_apart() {
        let cases = [
            ("", Site::Own),
            ("sec-fetch-site none", Site::Own),
            ("sec-fetch-site same-origin, origin null", Site::Own),
            ("origin http://localhost:8080, host localhost:8080", Site::Own),
            ("origin https://shop.example.org, sec-fetch-site cross-site", Site::Allowed),
            ("origin http://localhost:3000, sec-fetch-site same-site", Site::Allowed),
            ("origin http://localhost:3001, sec-fetch-site same-site", Site::Foreign),
            ("origin http://localhost:3001, host localhost:8080", Site::Foreign),
            ("origin http://shop.example.org", Site::Foreign),
            ("origin https://shop.example.org.example.net", Site::Foreign),
            ("origin null", Site::Foreign),
            ("sec-fetch-site cross-site", Site::Foreign),
        ];
        for (sent, site) in cases {
            assert_eq!(origins().site(&headers(sent)), site, "{sent}");
        }
    }

    #[test]
    fn only_loopback_and_listed_hosts_are_known() {
        let knows = |host| origins().knows_host(&headers(&format!("host {host}")));
        for host in ["localhost", "LOCALHOST:80", "127.0.0.1:8080", "[::1]", "[::1]:8080", "consent.example.org:443"] {
            assert!(knows(host), "{host}");
        }
        for host in ["example.net:8080", "localhost.example.net", "127.0.0.1.example.net", "0.0.0.0:8080"] {
            assert!(!knows(host), "{host}");
        }
    }

    #[test]
    fn a_redirect_stays_on_an_allowed_origin() {
        for target in ["https://shop.example.org", "https://SHOP.example.org/thanks?a=1#top", "http://localhost:3000/"]
        {
            assert!(origins().may_redirect_to(target), "{target}");
        }
        for target in [
            "https://example.net/",
            "//example.net",
            "/thanks",
            "https://shop.example.org@example.net/",
            "https://example.net\\@shop.example.org/",
            "https://example.net#@shop.example.org/",
            "https://shop.example.org:8443/",
            "https://shop.example.org/\r\nSet-Cookie: a=b",
            "javascript://shop.example.org/%0aalert(1)",
        ] {
            assert!(!origins().may_redirect_to(target), "{target}");
        }
    }
}
