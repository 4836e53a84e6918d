//! An access token, and how long it lasts.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::Value;

/// For a token that does not say.
const USUAL_LIFETIME: Duration = Duration::from_secs(300);
const LONGEST_LIFETIME: Duration = Duration::from_secs(86_400);

/// It has no `Debug`, to keep it out of logs.
#[derive(Clone, PartialEq, Eq)]
pub struct Token {
    value: Arc<str>,
    asked: Instant,
    lifetime: Duration,
}

/// Whether the text can stand in a header or a SASL message without changing their structure.
pub fn is_bearer_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic())
}

impl Token {
    /// From the issuer's answer to a request that was sent at `asked`.
    pub(crate) fn read(answer: &Value, asked: Instant, now: SystemTime) -> Result<Self, &'static str> {
        let value = answer["access_token"].as_str().filter(|value| is_bearer_token(value));
        let value = value.ok_or("gives no `access_token`: check that the URL is its token endpoint")?;
        // This needs no agreement between the clocks, as the token's own claim does.
        let stated = seconds(&answer["expires_in"]);
        let claimed = || Some(expiry(value)?.saturating_sub(now.duration_since(SystemTime::UNIX_EPOCH).ok()?));
        let lifetime = stated.or_else(claimed).unwrap_or(USUAL_LIFETIME).min(LONGEST_LIFETIME);
        if lifetime.is_zero() {
            return Err("gives a token that has expired: check its clock and this machine's");
        }
        Ok(Self { value: value.into(), asked, lifetime })
    }

    pub fn value(&self) -> &str {
        &self.value
    }

    /// `None` once it has expired.
    pub fn remaining(&self) -> Option<Duration> {
        self.lifetime.checked_sub(self.asked.elapsed())
    }

    /// The second half of its life is left for an outage of the issuer.
    pub(crate) fn is_due(&self) -> bool {
        self.asked.elapsed() >= self.lifetime / 2
    }
}

/// The `exp` claim, if the token is a JWT.
fn expiry(token: &str) -> Option<Duration> {
    let claims = URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?.trim_end_matches('=')).ok()?;
    seconds(&serde_json::from_slice::<Value>(&claims).ok()?["exp"])
}

/// Some issuers write the number as text.
fn seconds(value: &Value) -> Option<Duration> {
    Duration::try_from_secs_f64(value.as_f64().or_else(|| value.as_str()?.parse().ok())?.max(0.0)).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn lifetime(answer: Value) -> Result<u64, &'static str> {
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(1000);
        Token::read(&answer, Instant::now(), now).map(|token| token.lifetime.as_secs())
    }

    #[test]
    fn the_lifetime_is_the_stated_one_or_else_the_claimed_one() {
        let jwt = |exp: u64| format!("e30.{}.c2ln", URL_SAFE_NO_PAD.encode(json!({"exp": exp}).to_string()));
        assert_eq!(lifetime(json!({"access_token": jwt(1), "expires_in": 60})), Ok(60));
        assert_eq!(lifetime(json!({"access_token": "opaque", "expires_in": "3599"})), Ok(3599));
        assert_eq!(lifetime(json!({"access_token": jwt(1090)})), Ok(90));
        assert_eq!(lifetime(json!({"access_token": "opaque"})), Ok(300));
        assert_eq!(lifetime(json!({"access_token": "opaque", "expires_in": 1e18})), Ok(86_400));
        assert!(lifetime(json!({"access_token": jwt(999)})).unwrap_err().contains("expired"));
    }

    #[test]
    fn a_token_that_would_break_a_message_is_none() {
        for token in [json!(""), json!("a\r\nb"), json!("a\u{1}b"), json!(7), Value::Null] {
            assert!(lifetime(json!({"access_token": token})).unwrap_err().contains("access_token"));
        }
    }
}
