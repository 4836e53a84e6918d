//! Notices that the tail of an input was cut off, also where it has since grown past the view's offset again.

use std::time::Duration;

use assent_kafka::{Message, Reader};
use assent_view::RecordMark;

use crate::StreamError;

const PATIENCE: Duration = Duration::from_secs(10);

#[inline]
pub(crate) fn mark(message: Message<'_>) -> RecordMark {
    let mut mark = RecordMark::default();
    (mark.offset, mark.leader_epoch, mark.timestamp) =
        (message.position().offset, message.leader_epoch(), message.timestamp());
    mark
}

/// Whether `last` is still the last record before `next`, from the same leader epoch and with the same timestamp.
pub(crate) fn is_unchanged(
    reader: &mut Reader,
    partition: (&str, i32),
    last: RecordMark,
    next: i64,
) -> Result<bool, StreamError> {
    let mut found = None;
    reader.read_range(partition, last.offset..next, PATIENCE, |message| {
        found = Some(mark(message));
        Ok(())
    })?;
    Ok(found == Some(last))
}
