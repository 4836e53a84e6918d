//! A person's own token: a JWT that their site has signed with HS256. No other algorithm is taken.

use assent_core::{Subject, Timestamp};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use sha2::Sha256;

use super::Signer;

/// An `exp` in milliseconds would never come.
const LONGEST_DAYS: u32 = 400;

/// Whoever has shown a valid token.
pub(crate) struct Bearer {
    pub subject: Subject<'static>,
    /// The one policy that the token is for, if it names one.
    pub policy: Option<String>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    crit: Option<Value>,
}

#[derive(Deserialize)]
struct Claims {
    sub: Value,
    exp: f64,
    nbf: Option<f64>,
    policy: Option<String>,
}

fn part<T: DeserializeOwned>(text: &str) -> Option<T> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(text).ok()?).ok()
}

impl Signer {
    /// The error tells a stranger nothing, and a site with the right secret what to mend.
    pub(crate) fn bearer(&self, token: &str, now: Timestamp) -> Result<Bearer, &'static str> {
        let claims = self
            .signed_claims(token)
            .ok_or("the token is not a JWT that was signed with HS256 and the signing secret")?;
        let Claims { sub, exp, nbf, policy } = part(claims).ok_or("the token needs the claims `sub` and `exp`")?;
        let seconds = |time: Timestamp| time.millis() as f64 / 1000.0;
        if exp <= seconds(now) || nbf.is_some_and(|start| start > seconds(now) + 60.0) {
            return Err("the token has expired, or is not valid yet");
        } else if exp > seconds(now.plus_days(LONGEST_DAYS)) {
            return Err("the token's `exp` is over 400 days away: it counts seconds");
        }
        let name = match sub {
            Value::String(text) => Some(text),
            Value::Number(number) if number.is_u64() => Some(number.to_string()),
            _ => None,
        };
        Ok(Bearer { subject: name.and_then(Subject::new).ok_or("the token's `sub` names nobody")?, policy })
    }

    fn signed_claims<'t>(&self, token: &'t str) -> Option<&'t str> {
        let (signed, signature) = token.trim().rsplit_once('.')?;
        let (signature, (header, claims)) = (URL_SAFE_NO_PAD.decode(signature).ok()?, signed.split_once('.')?);
        let has_signed = |secret: &String| {
            Hmac::<Sha256>::new_from_slice(secret.as_bytes())
                .is_ok_and(|key| key.chain_update(signed).verify_slice(&signature).is_ok())
        };
        let is_plain = |header: Header| header.alg == "HS256" && header.crit.is_none();
        (self.secrets.iter().any(has_signed) && part(header).is_some_and(is_plain)).then_some(claims)
    }
}
