//! Source rows from files, SQL databases and change topics.
