//! OAUTHBEARER with an OpenID Connect issuer, under librdkafka's names for the settings.
//!
//! librdkafka would need libcurl for it, would fetch a token for each of Assent's clients, and could not serve Assent's
//! own producer. So these settings are taken out before it sees them.

use std::{collections::BTreeMap, fs};

use assent_oidc::Issuer;

const PREFIX: &str = "sasl.oauthbearer.";

pub(crate) struct Oauth {
    pub issuer: Issuer,
    pub client_id: String,
    /// Sent to the broker beside the token.
    pub extensions: Vec<(String, String)>,
}

impl Oauth {
    /// Removes its settings from `properties`. The error quotes no value.
    pub fn take(properties: &mut BTreeMap<String, String>) -> Result<Option<Self>, String> {
        let has = |key: &str, test: fn(&str) -> bool| properties.get(key).is_some_and(|own| test(&own.to_lowercase()));
        let is_chosen = has("security.protocol", |protocol| protocol.starts_with("sasl"))
            && ["sasl.mechanism", "sasl.mechanisms"].iter().any(|key| has(key, |name| name == "oauthbearer"));
        let is_unsecured = has("enable.sasl.oauthbearer.unsecure.jwt", |on| matches!(on, "true" | "t" | "1"));
        match (is_chosen, has("sasl.oauthbearer.method", |method| method == "oidc")) {
            (true, true) if is_unsecured => {
                return Err("`enable.sasl.oauthbearer.unsecure.jwt` does not go with OIDC. Remove it".to_owned());
            }
            (true, true) => {}
            (true, false) if !is_unsecured => {
                return Err(format!("OAUTHBEARER has no source of tokens. Set `{PREFIX}method` to \"oidc\""));
            }
            (false, true) => {
                return Err(format!(
                    "`{PREFIX}method` needs `sasl.mechanism` OAUTHBEARER and a `security.protocol` with SASL"
                ));
            }
            (_, false) => return Ok(None),
        }
        let authorities = authorities(properties)?;
        let agent = assent_oidc::agent(authorities.as_deref()).map_err(|cause| format!("`https.ca.*`: {cause}"))?;
        let mut take = |name: &str| properties.remove(&format!("{PREFIX}{name}"));
        let (id, secret) = (take("client.id"), take("client.secret"));
        let id = take("client.credentials.client.id").or(id);
        let secret = take("client.credentials.client.secret").or(secret);
        let (url, scope, extensions) = (take("token.endpoint.url"), take("scope"), take("extensions"));
        let is_other_grant = take("grant.type").is_some_and(|grant| grant != "client_credentials");
        // The claim only names the client in librdkafka's log.
        ["method", "sub.claim.name"].into_iter().for_each(|name| drop(take(name)));
        let left = properties.keys().find_map(|key| key.strip_prefix(PREFIX));
        if let Some(name) = left.or(is_other_grant.then_some("grant.type")) {
            return Err(format!(
                "`{PREFIX}{name}` is not supported: Assent gets tokens only by a client's id and secret. Remove it"
            ));
        }
        let needed = |value: Option<String>, name| value.ok_or_else(|| format!("OIDC needs `{PREFIX}{name}`"));
        let (url, client_id) = (needed(url, "token.endpoint.url")?, needed(id, "client.id")?);
        let issuer = Issuer::new(agent, &url, (&client_id, &needed(secret, "client.secret")?), scope.as_deref());
        Ok(Some(Self {
            issuer: issuer.ok_or(format!("`{PREFIX}token.endpoint.url` must look like https://example.org/token"))?,
            extensions: pairs(&extensions.unwrap_or_default())
                .ok_or(format!("`{PREFIX}extensions` must look like logicalCluster=lkc-1,identityPoolId=pool-1"))?,
            client_id,
        }))
    }

    /// The client's first message, as RFC 7628 has it.
    pub fn greeting(&self, token: &str) -> String {
        let extensions: String = self.extensions.iter().map(|(key, value)| format!("{key}={value}\x01")).collect();
        format!("n,,\x01auth=Bearer {token}\x01{extensions}\x01")
    }
}

/// The certificates that the issuer's must be signed with, unless they are the system's.
fn authorities(properties: &mut BTreeMap<String, String>) -> Result<Option<Vec<u8>>, String> {
    let path = properties.remove("https.ca.location").filter(|path| path != "probe");
    let file =
        path.map(fs::read).transpose().map_err(|error| format!("`https.ca.location` must be a file: {error}"))?;
    Ok(properties.remove("https.ca.pem").map(String::into_bytes).or(file))
}

fn pairs(list: &str) -> Option<Vec<(String, String)>> {
    let pair = |item: &str| {
        let (key, value) = item.split_once('=').map(|(key, value)| (key.trim(), value.trim()))?;
        let is_key = !key.is_empty() && key != "auth" && key.bytes().all(|byte| byte.is_ascii_alphabetic());
        let is_value = !value.is_empty() && value.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        (is_key && is_value).then(|| (key.to_owned(), value.to_owned()))
    };
    list.split(',').filter(|item| !item.trim().is_empty()).map(pair).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(changes: &[(&str, &str)]) -> Result<(Option<Oauth>, Vec<String>), String> {
        let usual = [
            ("security.protocol", "SASL_SSL"),
            ("sasl.mechanism", "OAUTHBEARER"),
            ("sasl.oauthbearer.method", "OIDC"),
            ("sasl.oauthbearer.client.id", "assent"),
            ("sasl.oauthbearer.client.secret", "s3cret"),
            ("sasl.oauthbearer.token.endpoint.url", "http://127.0.0.1/token"),
        ];
        let mut all: BTreeMap<String, String> =
            usual.iter().chain(changes).map(|(key, value)| ((*key).to_owned(), (*value).to_owned())).collect();
        all.retain(|_, value| !value.is_empty());
        Ok((Oauth::take(&mut all)?, all.into_keys().collect()))
    }

    #[test]
    fn librdkafka_is_left_with_the_mechanism_alone() {
        let (oauth, left) = take(&[("sasl.oauthbearer.extensions", "logicalCluster=a, identityPoolId=b")]).unwrap();
        assert_eq!(left, ["sasl.mechanism", "security.protocol"]);
        assert_eq!(
            oauth.unwrap().greeting("T"),
            "n,,\x01auth=Bearer T\x01logicalCluster=a\x01identityPoolId=b\x01\x01"
        );
    }

    #[test]
    fn what_cannot_work_is_named_without_its_value() {
        for (key, value) in [
            ("sasl.oauthbearer.method", ""),
            ("sasl.oauthbearer.client.secret", ""),
            ("sasl.oauthbearer.token.endpoint.url", "s3cret"),
            ("sasl.oauthbearer.extensions", "auth=s3cret"),
            ("sasl.oauthbearer.grant.type", "urn:ietf:params:oauth:grant-type:jwt-bearer"),
            ("sasl.oauthbearer.assertion.private.key.pem", "s3cret"),
            ("sasl.mechanism", "PLAIN"),
            ("https.ca.location", "s3cret/absent"),
        ] {
            let cause = take(&[(key, value)]).err().unwrap();
            assert!(cause.contains(key) && !cause.contains("s3cret"), "{cause}");
        }
    }
}
