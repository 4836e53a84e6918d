//! The HMAC-SHA256 signatures of webhooks.

use std::collections::BTreeMap;

use assent_source::import::{Import, ImportSettings};
use axum::http::HeaderMap;
use base64::{Engine, engine::general_purpose::STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::{SettingsError, TokenSettings};

/// By import: the header that has the signature, and the key.
pub(crate) struct Signatures(BTreeMap<String, (String, Hmac<Sha256>)>);

impl Signatures {
    pub(crate) fn load(imports: &[Import]) -> Result<Self, SettingsError> {
        let mut all = BTreeMap::new();
        for Import { name, settings, .. } in imports {
            let ImportSettings { secret, secret_file, secret_env, signature_header, .. } = settings.clone();
            let forms = TokenSettings { secret, secret_file, secret_env, scopes: Vec::new() };
            if forms != TokenSettings::default() {
                let key = forms.load_secret().and_then(|secret| {
                    let key = Hmac::new_from_slice(secret.as_bytes()).ok().filter(|_| !secret.is_empty());
                    key.ok_or_else(|| "its secret is empty".to_owned())
                });
                let key = key.map_err(|cause| SettingsError::Import { name: name.clone(), cause })?;
                all.insert(name.clone(), (signature_header.unwrap_or_else(|| "X-Signature".to_owned()), key));
            }
        }
        Ok(Self(all))
    }

    /// `None` where the import has no secret, or the request no signature.
    pub(crate) fn is_valid(&self, import: &str, headers: &HeaderMap, body: &[u8]) -> Option<bool> {
        let (header, key) = self.0.get(import)?;
        let written = String::from_utf8_lossy(headers.get(header.to_ascii_lowercase())?.as_bytes()).into_owned();
        let digits = written.trim().strip_prefix("sha256=").unwrap_or(written.trim());
        let hexadecimal =
            || (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok()).collect();
        let signature: Option<Vec<u8>> = if digits.len() == 64 { hexadecimal() } else { STANDARD.decode(digits).ok() };
        Some(signature.is_some_and(|signature| key.clone().chain_update(body).verify_slice(&signature).is_ok()))
    }
}
