//! Links in the view: each event is filed under both of its ends, and followed at each look-up.

mod crowded;
mod item;
mod look_up;
mod survey;
mod wanted;
mod wipe;

pub(crate) use self::{
    crowded::Crowded,
    item::{origin_of, put_event, put_link},
    wipe::{Spellings, Wipe},
};
pub use self::{
    look_up::{LinkQuestion, Linked},
    wanted::Wanted,
};
