//! Access tokens from an OpenID Connect issuer, by OAuth's client credentials grant.
//!
//! It is a part of Assent's logins at Kafka and at the Schema Registry, and not meant for other programs.
#![doc(hidden)]

mod http;
mod issuer;
mod token;

pub use http::agent;
pub use issuer::Issuer;
pub use token::{Token, is_bearer_token};
