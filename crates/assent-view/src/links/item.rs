//! The bytes of one link event. They are part of the stored format.
//!
//! A byte of flags with the period, the time and the origin as in an act, the source, and the two ends. An end is its
//! name, or once that is erased an empty text, a count, its two keys, and that many keys of its other spellings.

use assent_core::{
    LinkAction, LinkEvent, Origin, Subject, Timestamp,
    links::{Link, LinkEnd},
};

use crate::{
    Keyer, View, ViewError,
    pack::{self, Item, period_bits, put_time, take_origin, with_period_bits},
    varint::{put_text, take_array, take_micros, take_text},
};

const UNLINK: u8 = 1 << 3;
const VERIFIED: u8 = 1 << 4;
const ORIGIN: u8 = 1 << 5;

/// In the place of what `out` holds.
#[inline]
pub fn put_event(out: &mut Vec<u8>, event: &LinkEvent<'_>, origin: Option<Origin>) {
    put_start(out, (event.action, event.verified), (event.registered_on, origin), event.source.as_deref());
    put_text(out, Some(event.subject.as_str()));
    put_text(out, Some(event.identifier.as_str()));
}

/// The same for one that was read.
pub fn put_link(out: &mut Vec<u8>, link: &Link) {
    let origin = link.origin.and_then(|origin| Some(Origin { position: origin.position.of_link()?, ..origin }));
    put_start(out, (link.action, link.verified), (link.registered_on, origin), link.source.as_deref());
    for LinkEnd { key, shared, name, also } in [&link.subject, &link.identifier] {
        put_text(out, name.as_ref().map(Subject::as_str));
        if name.is_none() {
            let count = u8::try_from(also.len()).unwrap_or(u8::MAX);
            out.push(count);
            out.extend([key, shared].into_iter().chain(&also[..count.into()]).flat_map(|key| key.to_le_bytes()));
        }
    }
}

#[inline]
fn put_start(
    out: &mut Vec<u8>,
    (action, verified): (LinkAction, bool),
    (time, origin): (Timestamp, Option<Origin>),
    source: Option<&str>,
) {
    let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
    out.clear();
    out.push(
        period_bits(time)
            | flag(action == LinkAction::Unlink, UNLINK)
            | flag(verified, VERIFIED)
            | flag(origin.is_some(), ORIGIN),
    );
    put_time(out, time, origin);
    put_text(out, source);
}

fn take_start(bytes: &mut &[u8]) -> Option<(u8, Timestamp, Option<Origin>)> {
    let (flags, micros) = (*bytes.split_off_first()?, take_micros(bytes)?);
    let origin = if flags & ORIGIN == 0 { None } else { Some(take_origin(bytes, micros)?) };
    let origin = origin.map(|origin| Origin { position: origin.position.in_links(), ..origin });
    Some((flags, with_period_bits(Timestamp::from_micros(micros), flags), origin))
}

pub fn origin_of(mut bytes: &[u8]) -> Option<Origin> {
    take_start(&mut bytes)?.2
}

fn take_link(mut bytes: &[u8], keyer: Keyer) -> Option<Link> {
    let (flags, registered_on, origin) = take_start(&mut bytes)?;
    let source = take_text(&mut bytes)?.map(str::to_owned);
    let mut end = || match take_text(&mut bytes)? {
        Some(name) => Some(keyer.link_end(&Subject::new(name)?)),
        None => {
            let count = *bytes.split_off_first()?;
            let mut key = || take_array(&mut bytes).map(u128::from_le_bytes);
            Some(LinkEnd {
                key: key()?,
                shared: key()?,
                name: None,
                also: (0..count).map(|_| key()).collect::<Option<_>>()?,
            })
        }
    };
    let action = if flags & UNLINK == 0 { LinkAction::Link } else { LinkAction::Unlink };
    let verified = flags & VERIFIED != 0;
    Some(Link { subject: end()?, identifier: end()?, action, verified, registered_on, source, origin })
}

impl View {
    /// The events in an entry of links.
    pub(crate) fn unpack_links(&self, items: &[u8]) -> Result<Vec<Link>, ViewError> {
        let link = |item| match item {
            Some((Item::Link(bytes), _)) => take_link(bytes, self.keyer),
            _ => None,
        };
        pack::items(items, &self.shapes).map(link).collect::<Option<_>>().ok_or_else(ViewError::unreadable_entry)
    }
}
