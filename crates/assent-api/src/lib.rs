//! Assent's HTTP API and console.
#![allow(dead_code, unused_imports)]

mod guard;
mod problem;
mod settings;

pub use settings::{HttpSettings, Scope, SettingsError, TokenSettings, check_address};
