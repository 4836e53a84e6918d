//! The secret of the keyed hashes that stand in for an erased person's names.

use std::{fmt, str::FromStr};

use hmac::{Hmac, KeyInit, Mac};
use serde::Deserialize;
use sha2::{Digest, Sha256};

const SHORTEST: usize = 16;

/// `[service] erasure_secret`. Its `Debug` shows nothing of it.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct ErasureSecret([u8; 64]);

impl ErasureSecret {
    /// HMAC-SHA-256. Each use has a `purpose` of its own, so that one hash says nothing of another.
    #[doc(hidden)]
    pub fn hash(&self, purpose: &str, text: &[u8]) -> u128 {
        let mac = Hmac::<Sha256>::new(&self.0.into()).chain_update(purpose).chain_update([0]).chain_update(text);
        mac.finalize().into_bytes()[..16].iter().fold(0, |number, byte| number << 8 | u128::from(*byte))
    }

    /// Tells this secret from another, and may be stored where the secret must not.
    #[doc(hidden)]
    pub fn id(&self) -> String {
        format!("{:08x}", self.hash("id", &[]) >> 96)
    }
}

impl FromStr for ErasureSecret {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (text, mut key) = (text.trim_start_matches('\u{feff}').trim(), [0; 64]);
        if text.chars().count() < SHORTEST {
            return Err("the erasure secret needs at least 16 characters: make one with `openssl rand -hex 32`");
        }
        key[..32].copy_from_slice(&Sha256::digest(text));
        Ok(Self(key))
    }
}

impl TryFrom<String> for ErasureSecret {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Debug for ErasureSecret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("ErasureSecret(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stored hashes depend on it. The value is from Python's `hmac` and `hashlib`.
    #[test]
    fn the_hash_stays_the_same() {
        let secret: ErasureSecret = "\u{feff}a-secret-of-some-length\r\n".parse().unwrap();
        assert_eq!(secret.hash("view", b"10"), 0x568845fe565bb9c342d19995c72536b9);
        assert!("too short".parse::<ErasureSecret>().is_err());
    }
}
