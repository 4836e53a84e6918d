#![allow(clippy::unwrap_used)]

mod avro;
mod connect;
mod csv_files;
mod event_files;
mod fuzz;
mod json;
mod knowledge_bases;
mod links;
mod noes;
mod registry;
mod reports;
mod support;
