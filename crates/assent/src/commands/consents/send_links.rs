//! `assent send links`.

use assent_codec::{encode, files::EventFile};
use assent_core::LinkEvent;
use assent_stream::client::InputTopic;

use super::{link_files, send::Encoding};
use crate::context::Context;

/// Verified links go last, so that neither a running service nor an interrupted send lets a yes cross one that has ended.
pub(super) fn send(files: &[EventFile], encoding: Encoding, is_dry_run: bool, context: &Context) -> anyhow::Result<()> {
    let mut count = 0;
    link_files::read(files, context, |_| count += 1)?;
    if is_dry_run {
        tracing::info!("checked {count} link events; nothing was sent");
        return Ok(());
    }
    let (client, bar) = (context.client()?, context.progress("Sending", Some(count)));
    for verified in [false, true] {
        let mut sender = client.bulk_to(InputTopic::Links)?;
        let mut send = |event: &LinkEvent<'_>| {
            if event.is_verified_link() == verified {
                let value = match encoding {
                    Encoding::Json => encode::link_json(event),
                    Encoding::Avro => encode::link_avro(event),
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
