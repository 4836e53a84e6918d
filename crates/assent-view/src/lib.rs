//! The sled view of every person's consent history.
