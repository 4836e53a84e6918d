//! The bytes of one item in a history. They are part of the stored format.
//!
//! An item starts with a byte: three bits of type, and a flag for each optional field. An act goes on with its shape
//! (an id, or 0 and four texts), its time, and then its origin, end, event id, and agent and source, where flagged.
//! A no may have one more byte before all that: type 7 with its period in three bits, and whether it is a copy.
//! Type 7 with the top bit is a link event, with its length (see `links/item.rs`), or the time of a holder's erasure.

use std::time::Duration;

use assent_core::{Act, EventId, Kind, Name, Origin, Position, Timestamp};

use crate::{
    PurposeTag,
    shape::{ShapeCache, Shapes, spell},
    varint::{put, put_bytes, put_micros, put_text, skip, take, take_array, take_bytes, take_micros, take_text},
};

const KINDS: [Kind; 5] = [Kind::Given, Kind::Held, Kind::Refused, Kind::Withdrawn, Kind::Erased];
const ERASED_GRANT: u8 = 5;
const LETTER: u8 = 6;
const RESOLVED: u8 = 7;
const TYPE_BITS: u8 = 7;
const ORIGIN: u8 = 1 << 3;
const END: u8 = 1 << 4;
const UUID: u8 = 1 << 5;
const TEXT_ID: u8 = 1 << 6;
const EVIDENCE: u8 = 1 << 7;
/// In the byte before a no. `RESOLVED` itself has neither this nor a period.
const COPY: u8 = 1 << 6;
const LINK: u8 = RESOLVED | 1 << 7;
const ERASED_WITH_HOLDER: u8 = LINK | 1 << 3;
const PERIOD_SECONDS: [u64; 8] = [0, 60, 3600, 82_800, 84_600, 86_400, 88_200, 90_000];

pub enum Item<'a> {
    Act(Act<'a>),
    /// A no that was made under another subject, whose shared spelling this one is.
    Copy(Act<'a>),
    /// The keyed hash of an erased grant's id.
    ErasedGrant(u64),
    /// A dead letter's JSON. This and `Resolved` are filed under the letter's key.
    Letter(&'a [u8]),
    Resolved,
    /// It is filed under a key [of links](crate::PersonKey::of_links).
    Link(&'a [u8]),
    /// The identifier's events until then went with the erasure of the subject who held it. Only a purge reads this.
    ErasedWithHolder(Timestamp),
}

/// Gives the id of the act's shape, if it has one that stands for its names.
#[inline]
pub fn put_act(
    out: &mut Vec<u8>,
    act: &Act<'_>,
    subject: &str,
    is_copy: bool,
    shapes: &Shapes,
    cache: &mut ShapeCache,
) -> Option<usize> {
    if act.kind != Kind::Given && (is_copy || !act.at.period().is_zero()) {
        out.push(RESOLVED | period_bits(act.at) << 3 | if is_copy { COPY } else { 0 });
    }
    // An erasure outlives the person's data, so it carries none.
    let act = if act.kind == Kind::Erased { &Act::blanket(act.kind, act.at, act.origin) } else { act };
    let [policy, version, purpose] = [act.policy, act.version, act.purpose].map(|name| name.map(Name::as_str));
    // Shapes are never erased, so a source that could be about the person, such as a URL, stays with the event.
    let impersonal = act.source.filter(|source| !(is_form_name(subject) && source.contains(subject)));
    // A source that is in a shape is a form's name, which saves looking at it.
    let known = cache.known(shapes, [policy, version, purpose, impersonal]);
    let shared_source = impersonal.filter(|source| known.is_some() || is_form_name(source));
    let own_source = act.source.filter(|_| shared_source.is_none());
    let flag = |present: bool, flag: u8| if present { flag } else { 0 };
    let has_evidence = act.given_by.is_some() || own_source.is_some();
    out.push(
        type_of(act.kind)
            | flag(act.origin.is_some(), ORIGIN)
            | flag(act.valid_until.is_some(), END)
            | flag(matches!(act.event_id, Some(EventId::Uuid(_))), UUID)
            | flag(matches!(act.event_id, Some(EventId::Text(_))), TEXT_ID)
            | flag(has_evidence, EVIDENCE),
    );
    let names = [policy, version, purpose, shared_source];
    let id = known.or_else(|| cache.id(shapes, names));
    put(out, id.unwrap_or(0).into());
    if id.is_none() {
        spell(out, names);
    }
    put_time(out, act.at, act.origin);
    if let Some(end) = act.valid_until {
        put_micros(out, end.micros() - act.at.micros());
    }
    match act.event_id {
        Some(EventId::Uuid(bytes)) => out.extend_from_slice(&bytes),
        Some(EventId::Text(text)) => put_text(out, Some(text)),
        None => {}
    }
    if has_evidence {
        put_text(out, act.given_by);
        put_text(out, own_source);
    }
    id.filter(|_| act.kind != Kind::Erased).map(|id| id as usize)
}

/// A no with only what the rule needs. Its names are spelt out, since a purge comes after the shapes were stored.
pub fn put_anonymous_no(out: &mut Vec<u8>, no: &Act<'_>) {
    out.push(RESOLVED | period_bits(no.at) << 3 | COPY);
    let hash = match no.event_id {
        Some(id @ EventId::Uuid(bytes)) if !id.is_from_producer() => Some(bytes),
        _ => None,
    };
    out.extend([type_of(no.kind) | no.origin.map_or(0, |_| ORIGIN) | hash.map_or(0, |_| UUID), 0]);
    spell(out, [no.policy, no.version, no.purpose, None].map(|name| name.map(Name::as_str)));
    put_time(out, no.at, no.origin);
    out.extend(hash.into_iter().flatten());
}

#[inline(always)]
pub fn put_time(out: &mut Vec<u8>, at: Timestamp, origin: Option<Origin>) {
    put_micros(out, at.micros());
    if let Some(Origin { position, arrived }) = origin {
        put(out, position.partition.cast_unsigned().into());
        put(out, position.offset.cast_unsigned());
        put_micros(out, arrived.micros() - at.micros());
    }
}

#[inline(always)]
pub fn take_origin(bytes: &mut &[u8], at: i64) -> Option<Origin> {
    let position = Position { partition: (take(bytes)? as u32).cast_signed(), offset: take(bytes)?.cast_signed() };
    Some(Origin { position, arrived: Timestamp::from_micros(at.checked_add(take_micros(bytes)?)?) })
}

pub fn period_bits(time: Timestamp) -> u8 {
    PERIOD_SECONDS.partition_point(|&seconds| seconds < time.period().as_secs()) as u8
}

pub fn with_period_bits(time: Timestamp, bits: u8) -> Timestamp {
    time.with_period(Duration::from_secs(PERIOD_SECONDS[usize::from(bits & 7)]))
}

fn type_of(kind: Kind) -> u8 {
    match kind {
        Kind::Given => 0,
        Kind::Held => 1,
        Kind::Refused => 2,
        Kind::Withdrawn => 3,
        Kind::Erased => 4,
    }
}

/// A few letters, and at most two digits after them. Any part of such a name is one too.
#[inline]
pub fn is_form_name(text: &str) -> bool {
    let plain = |byte: &u8| byte.is_ascii_alphabetic() | matches!(byte, b'-' | b'_');
    let rest = || &text.as_bytes()[text.bytes().take_while(plain).count()..];
    text.len() <= 24 && matches!(rest(), digits if digits.len() <= 2 && digits.iter().all(u8::is_ascii_digit))
}

pub fn put_erased_grant(out: &mut Vec<u8>, hash: u64) {
    out.push(ERASED_GRANT);
    out.extend_from_slice(&hash.to_le_bytes());
}

pub fn put_letter(out: &mut Vec<u8>, json: &[u8]) {
    out.push(LETTER);
    put_bytes(out, json);
}

pub fn put_link(out: &mut Vec<u8>, link: &[u8]) {
    out.push(LINK);
    put_bytes(out, link);
}

pub fn put_erased_with_holder(out: &mut Vec<u8>, until: Timestamp) {
    out.push(ERASED_WITH_HOLDER);
    put_micros(out, until.micros());
}

pub fn put_resolved(out: &mut Vec<u8>) {
    out.push(RESOLVED);
}

/// `None` where the bytes are damaged.
#[inline]
pub fn take_item<'a>(bytes: &mut &'a [u8], shapes: &'a Shapes) -> Option<Item<'a>> {
    let head = *bytes.split_off_first()?;
    let kind = match head & TYPE_BITS {
        ERASED_GRANT => return Some(Item::ErasedGrant(u64::from_le_bytes(take_array(bytes)?))),
        LETTER => return Some(Item::Letter(take_bytes(bytes)?)),
        RESOLVED if head == RESOLVED => return Some(Item::Resolved),
        RESOLVED if head == LINK => return Some(Item::Link(take_bytes(bytes)?)),
        RESOLVED if head == ERASED_WITH_HOLDER => {
            return Some(Item::ErasedWithHolder(Timestamp::from_micros(take_micros(bytes)?)));
        }
        RESOLVED => return take_marked_no(head, bytes, shapes),
        index => KINDS[usize::from(index)],
    };
    let [policy, version, purpose, source] = match take(bytes)? {
        0 => [take_text(bytes)?, take_text(bytes)?, take_text(bytes)?, take_text(bytes)?],
        id => shapes.get(id)?,
    };
    let at = take_micros(bytes)?;
    let after = |bytes: &mut &[u8]| Some(Timestamp::from_micros(at.checked_add(take_micros(bytes)?)?));
    let mut act = Act {
        policy: policy.map(Name::new),
        version: version.map(Name::new),
        purpose: purpose.map(Name::new),
        source,
        ..Act::blanket(kind, Timestamp::from_micros(at), None)
    };
    if head & ORIGIN != 0 {
        act.origin = Some(take_origin(bytes, at)?);
    }
    if head & END != 0 {
        act.valid_until = Some(after(bytes)?);
    }
    if head & UUID != 0 {
        act.event_id = Some(EventId::Uuid(take_array(bytes)?));
    } else if head & TEXT_ID != 0 {
        act.event_id = take_text(bytes)?.map(EventId::Text);
    }
    if head & EVIDENCE != 0 {
        act.given_by = take_text(bytes)?;
        act.source = take_text(bytes)?.or(source);
    }
    Some(Item::Act(act))
}

/// Each item with its bytes. Damaged bytes give a last `None`.
pub fn items<'a>(mut bytes: &'a [u8], shapes: &'a Shapes) -> impl Iterator<Item = Option<(Item<'a>, &'a [u8])>> {
    std::iter::from_fn(move || {
        let start = Some(bytes).filter(|bytes| !bytes.is_empty())?;
        let item = take_item(&mut bytes, shapes).map(|item| (item, &start[..start.len() - bytes.len()]));
        if item.is_none() {
            bytes = &[];
        }
        Some(item)
    })
}

#[inline(never)]
fn take_marked_no<'a>(mark: u8, bytes: &mut &'a [u8], shapes: &'a Shapes) -> Option<Item<'a>> {
    bytes.first().filter(|&head| head & TYPE_BITS != RESOLVED)?;
    let Item::Act(mut act) = take_item(bytes, shapes)? else { return None };
    act.at = with_period_bits(act.at, mark >> 3);
    Some(if mark & COPY == 0 { Item::Act(act) } else { Item::Copy(act) })
}

/// What follows the first item, if that is known to be an answer to another purpose, and is not wanted.
#[inline]
pub fn past_unrelated<'a>(mut bytes: &'a [u8], shapes: &Shapes, purpose: PurposeTag) -> Option<&'a [u8]> {
    let head = *bytes.split_off_first()?;
    let kind = *KINDS.get(usize::from(head & TYPE_BITS))?;
    let is_wanted = kind.is_blanket() || (kind != Kind::Given && purpose.wants_every_no());
    if is_wanted || shapes.purpose(take(&mut bytes)?)?.may_concern(purpose) {
        return None;
    }
    let fields = |flag: u8, count: usize| if head & flag == 0 { 0 } else { count };
    skip(&mut bytes, 1 + fields(ORIGIN, 3) + fields(END, 1))?;
    bytes.split_off(..fields(UUID, 16))?;
    for _ in 0..fields(TEXT_ID, 1) + fields(EVIDENCE, 2) {
        take_bytes(&mut bytes)?;
    }
    Some(bytes)
}

/// Whether the bytes of one item are an erasure.
pub fn is_erasure(item: &[u8]) -> bool {
    item.first().is_some_and(|head| head & LINK != LINK)
        && item.iter().take(2).map(|head| head & TYPE_BITS).find(|&kind| kind != RESOLVED)
            == Some(type_of(Kind::Erased))
}

/// Whether the bytes of one item of a person's history are a no.
#[inline]
pub fn is_no(item: &[u8]) -> bool {
    item.first()
        .is_some_and(|head| ![type_of(Kind::Given), ERASED_GRANT].contains(&(head & TYPE_BITS)) && head & LINK != LINK)
}

/// Whether the items are link events. No entry has both those and others.
#[inline]
pub fn is_link(items: &[u8]) -> bool {
    items.first() == Some(&LINK)
}
