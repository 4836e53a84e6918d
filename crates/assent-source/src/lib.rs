//! Source rows from files, SQL databases and change topics.
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use assent_core::{Identifier, LogicalTable};
//! use assent_source::{Source, SourceSettings};
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("customers.csv");
//! std::fs::write(&path, "ID;E-Mail\n10;user_10@example.org\n")?;
//! let source = Source::new("customers", &SourceSettings::from_location(&path.to_string_lossy()).read_once())?;
//! let name = |name: &str| Identifier { name: name.into(), delimited: false };
//! source.read(&LogicalTable::Table(vec![name("customers")]), &[name("email")], &mut |row| {
//!     assert_eq!(row.get(0).map(|cell| cell.text), Some("user_10@example.org"));
//!     ControlFlow::Continue(())
//! })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod change;
mod columns;
mod file;
pub mod import;
mod mysql;
mod postgres;
mod reload;
mod settings;
mod source;
mod sql;
mod sqlite;

pub use change::{ChangeReader, Reading, RowChange, row_change};
#[doc(hidden)]
pub use columns::column_named;
pub use file::Stamp;
pub use settings::{SourceSettings, source_named};
pub use source::{Source, SourceError};
