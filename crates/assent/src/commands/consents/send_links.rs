//! `assent send links`.

use assent_codec::{encode, files::EventFile};
use assent_core::{LinkAction, LinkEvent, Timestamp};
use assent_stream::client::InputTopic;

use super::{
    link_files, now,
    send::{CLOCK_SKEW_MILLIS, Encoding},
};
use crate::context::Context;

/// Verified links go last, so that neither a running service nor an interrupted send lets a yes cross one that has ended.
pub(super) fn send(files: &[EventFile], encoding: Encoding, is_dry_run: bool, context: &Context) -> anyhow::Result<()> {
    let (now, mut count, mut early) = (now(), 0_u64, 0_u64);
    link_files::read(files, context, |event| {
        count += 1;
        early += u64::from(is_early(event, now));
    })?;
    if early > 0 {
        tracing::warn!(
            "verified links and UNLINKs that are dated in the future: {early}. The log would count them as of now, so they are \
             sent as links that only noes cross: is --time-zone right? If so, send them again when their time has come"
        );
    }
    if is_dry_run {
        tracing::info!("checked {count} link events; nothing was sent");
        return Ok(());
    }
    let (client, bar) = (context.client()?, context.progress("Sending", Some(count)));
    for verified in [false, true] {
        let mut sender = client.bulk_to(InputTopic::Links)?;
        let mut send = |event: &LinkEvent<'_>| {
            let event = for_the_log(event, now);
            if event.is_verified_link() == verified {
                let value = match encoding {
                    Encoding::Json => encode::link_json(&event),
                    Encoding::Avro => encode::link_avro(&event),
                };
                sender.send(event.subject.as_str().as_bytes(), &value)?;
                bar.inc(1);
            }
            anyhow::Ok(())
        };
        files.iter().try_for_each(|file| file.links(&|_| (), &mut send))?;
        sender.finish()?;
    }
    bar.finish_and_clear();
    tracing::info!("sent {count} link events");
    Ok(())
}

/// Whether counting it as of now would let a yes cross, or stop a no, before its time.
fn is_early(event: &LinkEvent<'_>, now: Timestamp) -> bool {
    (event.verified || event.action == LinkAction::Unlink)
        && event.registered_on.millis() > now.millis() + CLOCK_SKEW_MILLIS
}

/// The log would date future events by their arrival, and so by their order.
fn for_the_log<'e>(event: &LinkEvent<'e>, now: Timestamp) -> LinkEvent<'e> {
    let mut sent = event.clone();
    if is_early(event, now) {
        (sent.action, sent.verified) = (LinkAction::Link, false);
    }
    sent.registered_on = event.registered_on.min(now);
    sent
}
