//! The SQL that databases are sent. It holds quoted names, and the DSD's query where the source allows one.

use assent_core::{Identifier, LogicalTable};

pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// What follows `FROM`. An undelimited name is folded as PostgreSQL does, and quoted too, for a table named `user`.
pub(crate) fn relation(table: &LogicalTable) -> String {
    let part =
        |part: &Identifier| quoted(&if part.delimited { part.name.clone() } else { part.name.to_ascii_lowercase() });
    match table {
        LogicalTable::Table(parts) => parts.iter().map(part).collect::<Vec<_>>().join("."),
        // The line end closes a comment on the query's last line.
        LogicalTable::Query(query) => {
            format!("({}\n)", query.trim_end_matches(|c: char| c == ';' || c.is_whitespace()))
        }
    }
}
