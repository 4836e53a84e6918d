//! What a partition holds, where that is not simply the observations of the present rows.

use std::{
    collections::BTreeSet,
    hash::{BuildHasher, RandomState},
    sync::{Arc, LazyLock},
};

use assent_core::Subject;
use assent_cube::{Cube, Kept, Person, Table, addresses_in_value};
use assent_view::{Keyer, PersonKey};
use hashbrown::HashTable;

use super::person_id::PersonId;
use crate::pages::{Number, Pages, Spot, take_array};
use crate::spellings::{Rank, Spellings, Tag};

/// Keyed, so that nobody can write a record that passes for the right one.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
/// So many outdated records are not worth packing the others anew.
const TOLERABLE_OUTDATED: usize = 1024;

/// In the place of the digest of a key whose last record was aborted: with a committed value before it, and with none.
const WRONG_VALUE: u64 = 0;
pub const ONLY_ABORTED: u64 = 1;

pub fn digest(value: &[u8]) -> u64 {
    HASHER.hash_one(value)
}

/// A record must be written again also where only its header has changed.
#[inline]
pub fn record_digest(value: &[u8], header: Option<&str>) -> u64 {
    header.map_or_else(|| digest(value), |header| HASHER.hash_one((value, header)))
}

#[inline]
pub fn is_email(name: &Subject<'_>) -> bool {
    name.identity().contains('@')
}

pub fn listed_name(keyer: Keyer, name: &Subject<'_>) -> [u8; 16] {
    u128::from(keyer.key(name)).to_be_bytes()
}

/// One person's records, end to end: the value's digest, the key's length, the key, the count and the keys of the
/// other names under which a no counts for the record, and what else is [`Kept`] of it.
#[derive(Clone, Copy, Default)]
pub struct Listing<B = Vec<u8>>(B);

#[derive(Clone, Copy)]
pub struct Entry<'l> {
    pub key: &'l [u8],
    pub digest: u64,
    other_names: &'l [[u8; 16]],
    /// How many of those are known to be the person's shared spellings, which come first. There are two at most.
    shared: usize,
    /// Whether the rest are all known to be e-mail addresses.
    are_emails: bool,
    pub kept: &'l [u8],
}

impl<'l> Entry<'l> {
    pub fn kept(&self) -> Kept<'l> {
        Kept::new(self.kept)
    }

    pub fn other_names(&self) -> impl Iterator<Item = PersonKey> {
        self.other_names.iter().map(|bytes| u128::from_be_bytes(*bytes).into())
    }

    pub fn shared_spellings(&self) -> impl Iterator<Item = PersonKey> {
        self.other_names().take(self.shared)
    }

    /// Each other name, with whether it is known to be an e-mail address.
    pub fn other_names_by_kind(&self) -> impl Iterator<Item = (PersonKey, bool)> {
        self.other_names().enumerate().map(|(place, name)| (name, self.are_emails && place >= self.shared))
    }
}

impl Listing {
    pub fn push(&mut self, key: &[u8], digest: u64, other_names: &[[u8; 16]], kept: &[u8]) {
        self.push_entry(Entry { key, digest, other_names, shared: 0, are_emails: false, kept });
    }

    pub fn push_entry(&mut self, Entry { key, digest, other_names, shared, are_emails, kept }: Entry<'_>) {
        self.0.reserve(18 + key.len() + 16 * other_names.len());
        self.0.extend_from_slice(&digest.to_le_bytes());
        self.0.extend_from_slice(Number::of(key.len()).as_ref());
        self.0.extend_from_slice(key);
        let flags = usize::from(are_emails) << 3 | usize::from(!kept.is_empty()) << 2 | shared;
        self.0.extend_from_slice(Number::of(other_names.len() << 4 | flags).as_ref());
        self.0.extend_from_slice(other_names.as_flattened());
        if !kept.is_empty() {
            self.0.extend_from_slice(Number::of(kept.len()).as_ref());
            self.0.extend_from_slice(kept);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn borrowed(&self) -> Listing<&[u8]> {
        Listing(&self.0)
    }
}

impl<'l> Listing<&'l [u8]> {
    pub fn iter(self) -> impl Iterator<Item = (&'l [u8], u64)> {
        self.entries().map(|entry| (entry.key, entry.digest))
    }

    pub fn to_owned(self) -> Listing {
        Listing(self.0.to_vec())
    }

    /// In any order.
    pub fn has_same_records(self, other: Self) -> bool {
        self.iter().eq(other.iter()) || BTreeSet::from_iter(self.iter()) == BTreeSet::from_iter(other.iter())
    }

    pub fn entries(self) -> impl Iterator<Item = Entry<'l>> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let (digest, length) = (u64::from_le_bytes(take_array(&mut rest)?), Number::take(&mut rest));
            let (key, names) = (rest.split_off(..length)?, Number::take(&mut rest));
            let other_names = rest.split_off(..16 * (names >> 4))?.as_chunks().0;
            let length = if names & 4 == 0 { 0 } else { Number::take(&mut rest) };
            let (shared, are_emails) = (names & 3, names & 8 != 0);
            Some(Entry { key, digest, other_names, shared, are_emails, kept: rest.split_off(..length)? })
        })
    }
}

/// Listings by person. Their pages are freed with the last of them.
#[derive(Default)]
pub struct Listings {
    /// Each entry is a person's spellings and their listing.
    pages: Pages,
    spots: Vec<Option<Spot>>,
}

#[inline]
fn read(mut entry: &[u8]) -> (Option<Spellings>, Listing<&[u8]>) {
    (Spellings::take(&mut entry), Listing(entry))
}

impl Listings {
    pub fn places(&self) -> usize {
        self.spots.len()
    }

    #[inline]
    pub fn get(&self, id: PersonId) -> Option<(Option<Spellings>, Listing<&[u8]>)> {
        Some(read(self.pages.get((*self.spots.get(id.place())?)?)))
    }

    /// The person must have none.
    pub fn insert(&mut self, id: PersonId, person: Option<Spellings>, listing: &Listing) {
        self.spots.resize(self.spots.len().max(id.place() + 1), None);
        self.spots[id.place()] = Some(self.pages.put(&[&Spellings::to_bytes(person), &listing.0]));
    }

    #[inline]
    pub fn remove(&mut self, id: PersonId) {
        if let Some(spot) = self.spots.get_mut(id.place()).and_then(Option::take) {
            self.pages.remove(spot);
        }
    }
}

/// A partition's content by person, in key order. Records that name nobody come under `None`.
#[derive(Default)]
pub struct Found(pub(crate) Listings);

impl Found {
    pub fn is_empty(&self) -> bool {
        self.0.places() == 0
    }
}

/// A record of a dataset's topic, with its headers.
#[derive(Clone, Copy)]
pub struct Published<'r> {
    pub key: &'r [u8],
    pub value: Option<&'r [u8]>,
    pub person: Option<&'r Person<'r>>,
    pub conditions: Option<&'r [u8]>,
}

/// Folds a partition's records, oldest first, into what it holds now.
#[derive(Default)]
pub struct FoundBuilder {
    /// As in `Listings`, but with one record to an entry.
    pages: Pages,
    by_key: HashTable<(Tag, Spot)>,
    /// How many records were replaced or taken back since the pages were last packed.
    outdated: usize,
    scratch: Listing,
    other_names: Vec<[u8; 16]>,
    shared: usize,
    are_emails: bool,
    cube: Option<Arc<Cube>>,
}

impl FoundBuilder {
    /// For a dataset that is to be this cube, if any.
    pub fn new(cube: Option<Arc<Cube>>) -> Self {
        Self { cube, ..Self::default() }
    }

    /// Also notes the record's other names, so that a no under one of them need not wait for the source.
    pub fn read(&mut self, keyer: Keyer, Published { key, value, person, conditions }: Published<'_>) {
        self.other_names
            .extend(person.into_iter().flat_map(Person::shared_spellings).map(|name| listed_name(keyer, &name)));
        (self.shared, self.are_emails) = (self.other_names.len(), true);
        let note = |name: &Subject<'_>| {
            self.are_emails &= is_email(name);
            self.other_names.push(listed_name(keyer, name));
        };
        let shows_addresses = match (value, self.cube.as_ref().and_then(|cube| cube.sink_table())) {
            (None, _) => true,
            (Some(value), Some(table)) => table.addresses_in(key, value, note),
            (Some(value), None) => {
                addresses_in_value(value, note);
                !Table::has_form_of_key(key)
            }
        };
        // A no under an address could not find a row of some other table. It names nobody, and so goes at once.
        let person = person.filter(|_| shows_addresses);
        // Nor does anything tell which noes count for a record that was published under other conditions.
        let header = conditions.map(|header| str::from_utf8(header).unwrap_or_default());
        let person =
            person.filter(|_| header.is_none() || self.cube.as_ref().is_none_or(|cube| cube.has_written(header)));
        let keep = |(cube, (value, person)): (&Arc<Cube>, _)| cube.keep((key, value), header, person);
        let kept = self.cube.as_ref().zip(value.zip(person)).map(keep).unwrap_or_default();
        let content = value.map(|value| (record_digest(value, header), kept.row().packed().as_bytes()));
        self.record(key, content, person.map(|person| Spellings::new(keyer, &person.term, person.bare.as_ref())));
    }

    /// For a key whose very last record is an aborted one, which a consumer with `read_uncommitted` has applied.
    /// The key then counts as holding a wrong value, so its job writes the right one or a tombstone.
    pub fn aborted(&mut self, keyer: Keyer, record: Published<'_>) {
        let key = record.key;
        let tag = Tag(digest(key) as u32);
        let known = self.by_key.find(tag.hash(), |entry| has_key(&self.pages, entry, tag, key));
        let has_value = |&(_, spot): &(Tag, Spot)| read(self.pages.get(spot)).1.iter().any(|own| own.1 != ONLY_ABORTED);
        let digest = if known.is_some_and(has_value) { WRONG_VALUE } else { ONLY_ABORTED };
        if known.is_none() {
            self.read(keyer, record);
        }
        let Ok(known) = self.by_key.find_entry(tag.hash(), |entry| has_key(&self.pages, entry, tag, key)) else {
            return;
        };
        let (old, (person, listing)) = (known.get().1, read(self.pages.get(known.get().1)));
        self.scratch.0.clear();
        for entry in listing.entries() {
            let kept = entry.kept().without_terms();
            self.scratch.push_entry(Entry { digest, kept: kept.row().packed().as_bytes(), ..entry });
        }
        known.into_mut().1 = self.pages.pack(&[&Spellings::to_bytes(person), &self.scratch.0]);
        self.pages.remove(old);
    }

    /// `content` is the record's digest, and what is kept of it.
    fn record(&mut self, key: &[u8], content: Option<(u64, &[u8])>, person: Option<Spellings>) {
        let tag = Tag(digest(key) as u32);
        if let Ok(known) = self.by_key.find_entry(tag.hash(), |entry| has_key(&self.pages, entry, tag, key)) {
            self.pages.remove(known.remove().0.1);
            self.outdated += 1;
        }
        if let Some((digest, kept)) = content {
            self.scratch.0.clear();
            let Self { shared, are_emails, .. } = *self;
            self.scratch.push_entry(Entry { key, digest, kept, other_names: &self.other_names, shared, are_emails });
            let spot = self.pages.pack(&[&Spellings::to_bytes(person), &self.scratch.0]);
            self.by_key.insert_unique(tag.hash(), (tag, spot), |(tag, _)| tag.hash());
        }
        self.other_names.clear();
        self.shared = 0;
        if self.outdated > self.by_key.capacity() / 2 + TOLERABLE_OUTDATED {
            let old = std::mem::take(&mut self.pages);
            self.by_key.iter_mut().for_each(|(_, spot)| *spot = self.pages.pack(&[old.get(*spot)]));
            self.outdated = 0;
        }
    }

    pub fn finish(self) -> Found {
        let mut pages = self.pages;
        let person = |pages: &Pages, spot| read(pages.get(spot)).0;
        let ranked = |(_, spot)| (person(&pages, spot).map(|person| person.rank()).unwrap_or_default(), spot);
        // The table's order differs from run to run, and a simulation must replay exactly.
        let first_key = |spot| read(pages.get(spot)).1.iter().next().map(|(key, _)| key);
        let mut records: Vec<_> = self.by_key.into_iter().map(ranked).collect();
        records.sort_unstable_by(|one, other| {
            one.0
                .cmp(&other.0)
                .then_with(|| person(&pages, one.1).cmp(&person(&pages, other.1)))
                .then_with(|| first_key(one.1).cmp(&first_key(other.1)))
        });
        let (mut spots, mut rest) = (Vec::with_capacity(records.len()), records.as_slice());
        while let Some(&(rank, first)) = rest.first() {
            let is_same = |(own, spot): &&(Rank, Spot)| *own == rank && person(&pages, *spot) == person(&pages, first);
            let (more, others) = rest[1..].split_at(rest[1..].iter().take_while(is_same).count());
            spots.push(Some(if more.is_empty() { first } else { join(&mut pages, first, more) }));
            rest = others;
        }
        Found(Listings { pages, spots })
    }
}

fn has_key(pages: &Pages, &(own, spot): &(Tag, Spot), tag: Tag, key: &[u8]) -> bool {
    own == tag && read(pages.get(spot)).1.iter().any(|(own, _)| own == key)
}

/// Puts one entry in the place of a person's several.
fn join(pages: &mut Pages, first: Spot, more: &[(Rank, Spot)]) -> Spot {
    let mut joined = pages.get(first).to_vec();
    pages.remove(first);
    for &(_, spot) in more {
        joined.extend_from_slice(read(pages.get(spot)).1.0);
        pages.remove(spot);
    }
    pages.pack(&[&joined])
}

#[cfg(test)]
mod tests {
    use assent_view::View;

    use super::*;

    #[test]
    fn a_records_addresses_are_taken_for_e_mail_addresses_only_if_all_of_them_are() {
        let keyer = View::in_memory().keyer();
        let person = Person { term: Subject::new("urn:user:a").unwrap(), bare: None };
        for (value, expected) in
            [(r#"{"a": "mailto:a@b.org"}"#, true), (r#"{"a": "mailto:a@b.org", "b": "tel:+15555550101"}"#, false)]
        {
            let (mut builder, value) = (FoundBuilder::default(), Some(value.as_bytes()));
            builder.read(keyer, Published { key: b"urn:a#1", value, person: Some(&person), conditions: None });
            let Found(listings) = builder.finish();
            let entry = listings.get(PersonId::at(0)).unwrap().1.entries().next().unwrap();
            let kinds: BTreeSet<_> = entry.other_names_by_kind().map(|(_, is_email)| is_email).collect();
            assert_eq!(kinds, [expected].into());
        }
    }

    #[test]
    fn a_long_history_comes_down_to_each_keys_last_record_under_its_person() {
        let keyer = View::in_memory().keyer();
        let person = |key: u32| {
            Subject::new((key / 2).to_string()).filter(|_| key > 2).map(|who| Spellings::new(keyer, &who, None))
        };
        let mut builder = FoundBuilder::default();
        for (round, key) in (0..40_u8).flat_map(|round| (0..300_u32).map(move |key| (round, key))) {
            let is_taken_back = (key + u32::from(round)) % 10 == 0;
            builder.record(&key.to_be_bytes(), (!is_taken_back).then_some((digest(&[round]), &[])), person(key));
        }
        let (Found(listings), mut keys) = (builder.finish(), Vec::new());
        let people: Vec<_> = (0..listings.places()).map(|place| listings.get(PersonId::at(place)).unwrap()).collect();
        assert!(people.is_sorted_by(|one, next| one.0 < next.0));
        for (who, listing) in people {
            for (key, value) in listing.iter() {
                keys.push(u32::from_be_bytes(key.try_into().unwrap()));
                assert_eq!((who, value), (person(keys[keys.len() - 1]), digest(&[39])));
            }
        }
        keys.sort_unstable();
        assert!(keys.into_iter().eq((0..300).filter(|key| key % 10 != 1)));
    }
}
