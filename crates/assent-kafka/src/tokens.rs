//! Keeps all of a connection's clients supplied with one token.
//!
//! librdkafka asks for a token through a queue that several of Assent's clients never poll, and the rdkafka crate's
//! callback cannot pass extensions. So a thread renews the token, and hands it to each client unasked.
#![allow(unsafe_code)]

use std::{
    ffi::CString,
    ops::Deref,
    sync::{Arc, Once, Weak},
    thread,
    time::{Duration, SystemTime},
};

use assent_oidc::Token;
use parking_lot::Mutex;
use rdkafka::{ClientContext, bindings as sys, client::Client, error::RDKafkaErrorCode};

use crate::oauth::Oauth;

const LOOK_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct Tokens {
    pub oauth: Oauth,
    clients: Mutex<Vec<Handle>>,
    started: Once,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Handle(*mut sys::rd_kafka_t);

// SAFETY: librdkafka's client handles are thread-safe.
unsafe impl Send for Handle {}
// SAFETY: as above.
unsafe impl Sync for Handle {}

/// A client is given tokens until this is dropped.
pub(crate) struct Supply(Arc<Tokens>, Handle);

/// A client of the rdkafka crate, which is given tokens where the login needs them.
pub struct LoggedIn<T> {
    /// Dropped before the client.
    _supply: Option<Supply>,
    client: T,
}

impl<T> LoggedIn<T> {
    /// `inner` must give the client that `T` owns.
    pub(crate) fn new<C: ClientContext>(tokens: Option<&Arc<Tokens>>, client: T, inner: fn(&T) -> &Client<C>) -> Self {
        // SAFETY: the handle lives as long as `client`, which is never lent for changing and outlives the supply.
        Self { _supply: tokens.map(|tokens| unsafe { tokens.supply(inner(&client).native_ptr()) }), client }
    }
}

impl<T> Deref for LoggedIn<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.client
    }
}

impl Tokens {
    pub fn new(oauth: Oauth) -> Arc<Self> {
        Arc::new(Self { oauth, clients: Mutex::default(), started: Once::new() })
    }

    /// The present token. It never waits for the issuer, so that a removal does not.
    pub fn held(self: &Arc<Self>) -> Option<Token> {
        self.started.call_once(|| {
            let tokens = Arc::downgrade(self);
            if let Err(error) = thread::Builder::new().name("tokens".to_owned()).spawn(move || renew(&tokens)) {
                tracing::error!("cannot start the thread that fetches tokens for Kafka: {error}");
            }
        });
        self.oauth.issuer.held()
    }

    /// # Safety
    /// `client` outlives the result.
    pub unsafe fn supply(self: &Arc<Self>, client: *mut sys::rd_kafka_t) -> Supply {
        let mut clients = self.clients.lock();
        clients.push(Handle(client));
        // A client with no token waits, and connects when it is given one.
        if let Some(token) = self.held() {
            self.hand_over(&token, &clients[clients.len() - 1..]);
        }
        Supply(self.clone(), Handle(client))
    }

    /// `clients` are borrowed from the locked list.
    fn hand_over(&self, token: &Token, clients: &[Handle]) {
        let c_text = |text: &str| CString::new(text).unwrap_or_default();
        let (value, principal) = (c_text(token.value()), c_text(&self.oauth.client_id));
        let extensions: Vec<_> =
            self.oauth.extensions.iter().flat_map(|(key, value)| [c_text(key), c_text(value)]).collect();
        let mut pointers: Vec<_> = extensions.iter().map(|text| text.as_ptr()).collect();
        let expiry = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default() + token.remaining().unwrap_or_default();
        for client in clients {
            let mut ignored = [0; 256];
            // SAFETY: a listed client is live, the lengths are as stated, and librdkafka copies the strings.
            let code = unsafe {
                sys::rd_kafka_oauthbearer_set_token(
                    client.0,
                    value.as_ptr(),
                    expiry.as_millis().try_into().unwrap_or(i64::MAX),
                    principal.as_ptr(),
                    pointers.as_mut_ptr(),
                    pointers.len(),
                    ignored.as_mut_ptr(),
                    ignored.len(),
                )
            };
            // Its own words may quote the token.
            if RDKafkaErrorCode::from(code) != RDKafkaErrorCode::NoError {
                tracing::warn!(target: "librdkafka", "the issuer's token cannot be used: {}", RDKafkaErrorCode::from(code));
            }
        }
    }
}

impl Drop for Supply {
    fn drop(&mut self) {
        self.0.clients.lock().retain(|client| *client != self.1);
    }
}

fn renew(tokens: &Weak<Tokens>) {
    let mut handed_over = None;
    while let Some(tokens) = tokens.upgrade() {
        match tokens.oauth.issuer.renewed() {
            Ok(token) if handed_over.as_ref() == Some(&token) => {}
            Ok(token) => tokens.hand_over(handed_over.insert(token), &tokens.clients.lock()),
            // The log shows this target's repeated warnings only now and then.
            Err(cause) => tracing::warn!(target: "librdkafka", "no new token for Kafka: {cause}"),
        }
        drop(tokens);
        thread::sleep(LOOK_INTERVAL);
    }
}
