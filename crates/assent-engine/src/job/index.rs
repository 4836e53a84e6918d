//! From a key to the people who may have it.

use assent_view::PersonKey;
use hashbrown::HashTable;

use super::person_id::PersonId;
use crate::spellings::{Rank, Spellings, Tag};

/// Only so many people are found by one rank, or subjects that all end alike would make each look-up a scan.
const MOST_OF_A_RANK: usize = 4;

/// Most people come in key order, with two keys of one rank. They take four bytes each, and the others up to forty.
#[derive(Default)]
pub struct Index {
    /// By person, for as long as they came in order. An entry outlives its person, and then leads to a stranger.
    ranks: Vec<Rank>,
    others: HashTable<(Tag, PersonId)>,
}

impl Index {
    /// Makes room for `total` people in all, should they come in order.
    pub fn reserve(&mut self, total: usize) {
        self.ranks.reserve_exact(if self.ranks.is_empty() { total } else { 0 });
    }

    /// With no spellings it is the place of the records that name nobody.
    #[inline]
    pub fn insert(&mut self, id: PersonId, spellings: Option<Spellings>) {
        let rank = spellings.map(|spellings| spellings.rank()).unwrap_or_default();
        let is_in_order = id.place() == self.ranks.len() && self.ranks.last().is_none_or(|last| *last <= rank);
        let is_crowded = self.ranks.iter().nth_back(MOST_OF_A_RANK - 1) == Some(&rank);
        self.ranks.extend(is_in_order.then_some(rank));
        for &key in spellings.iter().flat_map(Spellings::keys) {
            if !is_in_order || is_crowded || Rank::of(key) != rank {
                self.others.insert_unique(Tag::of(key).hash(), (Tag::of(key), id), |(tag, _)| tag.hash());
            }
        }
    }

    pub fn remove(&mut self, id: PersonId, spellings: Spellings) {
        for tag in spellings.keys().iter().copied().map(Tag::of) {
            if let Ok(entry) = self.others.find_entry(tag.hash(), |entry| *entry == (tag, id)) {
                entry.remove();
            }
        }
    }

    /// Everybody who has the key, and now and then somebody else or a vacant place.
    #[inline]
    pub fn get(&self, key: PersonKey) -> impl Iterator<Item = PersonId> {
        let (rank, tag) = (Rank::of(key), Tag::of(key));
        let is_beyond = self.ranks.last().is_none_or(|last| *last < rank);
        let first = if is_beyond { self.ranks.len() } else { self.ranks.partition_point(|own| *own < rank) };
        let ranked = (first..first + MOST_OF_A_RANK).take_while(move |place| self.ranks.get(*place) == Some(&rank));
        let tagged = self.others.iter_hash(tag.hash()).filter(move |(own, _)| *own == tag);
        ranked.map(PersonId::at).chain(tagged.map(|(_, id)| *id))
    }
}

#[cfg(test)]
mod tests {
    use assent_core::Subject;
    use assent_view::View;

    use super::*;

    #[test]
    fn each_key_leads_to_its_person_and_few_others_however_people_are_named_and_ordered() {
        let keyer = View::in_memory().keyer();
        for (term, bare) in
            [("urn:user:#", "#"), ("urn:#:v1", "#"), ("urn:a:#:1", "#:1"), ("mailto:#@b.org", "#@b.org")]
        {
            let person = |number: usize| {
                let [term, bare] =
                    [term, bare].map(|text| Subject::new(text.replace('#', &number.to_string())).unwrap());
                Spellings::new(keyer, &term, Some(&bare))
            };
            let mut people: Vec<_> = (0..600).map(person).collect();
            people[..400].sort_unstable();
            let mut index = Index::default();
            people.iter().enumerate().for_each(|(place, person)| index.insert(PersonId::at(place), Some(*person)));
            for place in (0..600).step_by(7) {
                index.remove(PersonId::at(place), people[place]);
                people[place] = person(1000 + place);
                index.insert(PersonId::at(place), Some(people[place]));
            }
            for (place, person) in people.iter().enumerate() {
                for found in person.keys().iter().map(|key| index.get(*key).collect::<Vec<_>>()) {
                    assert!(found.contains(&PersonId::at(place)) && found.len() <= MOST_OF_A_RANK + 2, "{term}");
                }
            }
        }
    }
}
