//! Assent's HTTP API and console.
