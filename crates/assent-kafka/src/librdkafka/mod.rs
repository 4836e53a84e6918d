//! Thin, safe wrappers over the parts of librdkafka that the rdkafka crate leaves out or slows down:
//! end-of-partition events with their topic and offset, batched fetches, topic ids, and commits that do not poll
//! in steps of 100 ms.
#![allow(unsafe_code)]

mod groups;
mod inspector;
mod native;
mod producer;
mod reader;

pub use groups::GroupOffsets;
pub(crate) use inspector::LOOK_AROUND;
pub use inspector::{Edge, Extent, Inspector, TopicId, TopicInfo};
pub(crate) use producer::Librdkafka;
pub use reader::{Fetched, Message, Reader};
