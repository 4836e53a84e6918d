//! From a posted body to link events.

use assent_codec::{Decoder, Record, limits};
use assent_core::{LinkEvent, Timestamp};

use super::objects;
use crate::problem::Problem;

/// All of them or none: a verified link without the `UNLINK` beside it would let a yes cross that should not.
pub(crate) fn links(text: &str, decoder: &mut Decoder, now: Timestamp) -> Result<Vec<LinkEvent<'static>>, Problem> {
    let mut events = Vec::new();
    for (index, entry) in objects(text)?.into_iter().enumerate() {
        let event = entry.and_then(|entry| {
            let dated = if entry.has("registered_on") { entry } else { entry.with("registered_on", &now.to_string()) };
            let json = dated.to_json(limits::EVENT_BYTES);
            decoder.link(Record::new(&json)).map(LinkEvent::into_owned).map_err(|error| error.to_string())
        });
        events.push(
            event.map_err(|cause| Problem::invalid(format_args!("nothing was recorded. At index {index}: {cause}")))?,
        );
    }
    Ok(events)
}
