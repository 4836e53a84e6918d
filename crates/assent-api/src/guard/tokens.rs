//! Bearer tokens and their scopes.

use ctutils::CtEq;
use sha2::{Digest, Sha256};

use crate::{HttpTable, SettingsError, TokenSettings, table::AnyScope};

const SHORTEST_SECRET: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Scopes(u8);

/// A token that was recognised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Token {
    pub(crate) number: usize,
    pub(crate) scopes: Scopes,
}

/// Only digests are kept, so a comparison takes the same time whatever a secret's length.
pub(crate) struct Tokens(Vec<([u8; 32], Scopes)>);

impl Scopes {
    pub(crate) fn of(scopes: &[AnyScope]) -> Self {
        let scopes = if scopes.contains(&AnyScope::Admin) { &AnyScope::ALL } else { scopes };
        Self(scopes.iter().fold(0, |bits, &scope| bits | (1 << scope as u8)))
    }

    pub(crate) fn has(self, scope: AnyScope) -> bool {
        self.0 & (1 << scope as u8) != 0
    }
}

impl Tokens {
    pub(crate) fn load(settings: &HttpTable) -> Result<Self, SettingsError> {
        let mut tokens = Self(Vec::new());
        for (name, token) in &settings.tokens {
            tokens
                .add(token, &settings.scopes_of(name))
                .map_err(|cause| SettingsError::Token { name: name.clone(), cause })?;
        }
        Ok(tokens)
    }

    fn add(&mut self, token: &TokenSettings, scopes: &[AnyScope]) -> Result<(), String> {
        let secret = token.load_secret()?;
        if secret.len() < SHORTEST_SECRET || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(format!(
                "a secret needs at least {SHORTEST_SECRET} ASCII characters and no spaces: \
                 make one with `openssl rand -hex 32`"
            ));
        }
        if scopes.is_empty() {
            return Err("`scopes` needs at least one of \"record\", \"read\", \"link\" and \"admin\"".into());
        }
        if self.find(&secret).is_some() {
            return Err("another token has the same secret: give each its own".into());
        }
        self.0.push((Sha256::digest(secret).into(), Scopes::of(scopes)));
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Compares with every token, in constant time.
    pub(crate) fn find(&self, secret: &str) -> Option<Token> {
        let offered: [u8; 32] = Sha256::digest(secret).into();
        self.0.iter().enumerate().fold(None, |found, (number, (digest, scopes))| {
            if digest.ct_eq(&offered).to_bool() { Some(Token { number, scopes: *scopes }) } else { found }
        })
    }
}
