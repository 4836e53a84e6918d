//! Links whose content is encrypted with AES-256-GCM, so that they can be neither read nor forged.

use assent_core::{Subject, Timestamp};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use openssl::symm::{Cipher, decrypt_aead, encrypt_aead};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;
use sha2::Sha256;

use super::Signer;

const NONCE_BYTES: usize = 12;
const TAG_BYTES: usize = 16;
/// The content is padded to a multiple of this, so that a link's length says little about a name's.
const PADDING: usize = 96;
/// Its link then has under 2,000 characters beside `public_url`, which mail programs and proxies take.
const LONGEST_CONTENT: usize = 1344;

/// Mails outlive releases, so the JSON of each kind may only gain optional fields.
pub(crate) trait Link: Serialize + DeserializeOwned {
    /// Its page. It also goes into the key, so that one kind cannot pass for another.
    const PATH: &str;
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Unsubscription {
    pub subject: String,
    pub policy: Option<String>,
    pub purpose: Option<String>,
}

/// Grants that count once their person has confirmed them.
#[derive(Serialize, Deserialize)]
pub(crate) struct Confirmation {
    pub asked: Timestamp,
    pub grants: Vec<Value>,
}

impl Link for Unsubscription {
    const PATH: &str = "/self/unsubscribe/";
}

impl Link for Confirmation {
    const PATH: &str = "/self/confirm/";
}

fn key<L: Link>(secret: &str) -> Option<[u8; 32]> {
    Some(Hmac::<Sha256>::new_from_slice(secret.as_bytes()).ok()?.chain_update(L::PATH).finalize().into_bytes().into())
}

impl Signer {
    /// With no `purpose` it withdraws from all of the policy's, and with no `policy` from all policies.
    pub fn unsubscribe_url(
        &self,
        subject: &Subject<'_>,
        policy: Option<&str>,
        purpose: Option<&str>,
    ) -> Result<String, &'static str> {
        self.url(&Unsubscription {
            subject: subject.to_string(),
            policy: policy.map(str::to_owned),
            purpose: purpose.map(str::to_owned),
        })
    }

    pub(crate) fn url<L: Link>(&self, link: &L) -> Result<String, &'static str> {
        let mut content = serde_json::to_vec(link).ok().filter(|json| json.len() <= LONGEST_CONTENT);
        let content = content.as_mut().ok_or("it is too long for a link: use shorter names, or fewer purposes")?;
        content.resize(content.len().next_multiple_of(PADDING), b' ');
        let (mut nonce, mut tag) = ([0; NONCE_BYTES], [0; TAG_BYTES]);
        let sealed = key::<L>(&self.secrets[0]).and_then(|key| {
            openssl::rand::rand_bytes(&mut nonce).ok()?;
            encrypt_aead(Cipher::aes_256_gcm(), &key, Some(&nonce), &[], content, &mut tag).ok()
        });
        let token =
            URL_SAFE_NO_PAD.encode([&nonce[..], &tag, &sealed.ok_or("OpenSSL could not encrypt the link")?].concat());
        Ok(format!("{}{}{token}", self.public_url, L::PATH))
    }

    pub(crate) fn open<L: Link>(&self, token: &str) -> Option<L> {
        let bytes = URL_SAFE_NO_PAD.decode(token).ok()?;
        let (nonce, rest) = bytes.split_at_checked(NONCE_BYTES)?;
        let (tag, sealed) = rest.split_at_checked(TAG_BYTES)?;
        let opened = |secret: &String| {
            decrypt_aead(Cipher::aes_256_gcm(), &key::<L>(secret)?, Some(nonce), &[], sealed, tag).ok()
        };
        serde_json::from_slice(&self.secrets.iter().find_map(opened)?).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_opens_only_unchanged_as_its_own_kind_and_under_a_secret_that_is_kept() {
        let url =
            Signer::for_tests(&["old"]).unsubscribe_url(&Subject::new("10").unwrap(), Some("shop"), None).unwrap();
        let (token, rotated) = (url.rsplit('/').next().unwrap(), Signer::for_tests(&["new", "old"]));
        assert_eq!(rotated.open::<Unsubscription>(token).unwrap().subject, "10");
        assert!(rotated.open::<Confirmation>(token).is_none());
        assert!(Signer::for_tests(&["new"]).open::<Unsubscription>(token).is_none());
        for place in 0..token.len() {
            let other = if token[place..].starts_with('A') { "w" } else { "A" };
            assert!(rotated.open::<Unsubscription>(&[&token[..place], other, &token[place + 1..]].concat()).is_none());
            assert!(rotated.open::<Unsubscription>(&token[..place]).is_none());
        }
    }
}
