//! Puts an import's events into the log. The service, its webhooks and `assent send` all do it here.

use assent_client::{Client, InputTopic};
use assent_core::{ConsentEvent, Position, Subject};
use assent_source::import::{Event, Grant, Import};
use assent_view::View;

use crate::{StreamError, threads::refused};

const RECORDS_PER_BATCH: usize = 10_000;

/// The yeses go last, so that none is published for a moment before its no. It gives the positions, in that order.
pub fn send_events(client: &Client, import: &Import, events: &[Event]) -> Result<Vec<Position>, StreamError> {
    let input = if import.makes_links() { InputTopic::Links } else { InputTopic::Consents };
    let ((yeses, others), mut positions) = (events.iter().partition::<Vec<_>, _>(|event| event.is_yes()), Vec::new());
    for batch in others.chunks(RECORDS_PER_BATCH).chain(yeses.chunks(RECORDS_PER_BATCH)) {
        let records = batch.iter().map(|event| {
            let (key, value) = event.encoded();
            (key, value, if let Event::Unreadable { cause, .. } = event { Some(cause.as_str()) } else { None })
        });
        let sent = client.send_encoded(input, records)?;
        positions
            .extend(sent.into_iter().map(|position| if import.makes_links() { position.in_links() } else { position }));
    }
    Ok(positions)
}

/// Holds the grant against the noes in the view. `spellings` gives the other names that datasets have for a person.
pub fn date_grant(
    grant: Grant<'_>,
    view: &View,
    spellings: &impl Fn(&Subject<'_>) -> Vec<Subject<'static>>,
) -> Result<Option<ConsentEvent<'static>>, StreamError> {
    let names = [spellings(&grant.event.subject), vec![grant.event.subject.clone()]].concat();
    Ok(grant.dated(&view.history(&names).map_err(refused)?.acts(), &view.policies()))
}
