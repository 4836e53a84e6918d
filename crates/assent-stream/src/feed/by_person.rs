//! Which of a table's rows are whose, by one dataset's mapping, and whose have changed.

use std::{
    collections::BTreeMap,
    hash::BuildHasher,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::Row;
use assent_cube::{Cube, LeftOut};
use assent_engine::{Faults, Snapshot, SourcePerson, Spellings, classify, resolved};
use assent_view::Keyer;
use hashbrown::{DefaultHashBuilder, HashMap, HashSet, HashTable, hash_table::Entry};

use super::table::{Happened, Place, Table};

/// Up to this many rows, delivering all of a person's again costs less than keeping track.
const FEW_ROWS: usize = 16;
/// One changed row has all of its person's delivered again. For each of the others, further changes are gathered for
/// this long, so that the cost of many changes to one person does not grow with both their number and that of the rows.
const REST_FOR_A_ROW: Duration = Duration::from_micros(20);
const LONGEST_REST: Duration = Duration::from_secs(2);

pub(super) struct ByPerson {
    cube: Arc<Cube>,
    keyer: Keyer,
    hasher: DefaultHashBuilder,
    /// For each person, some bits of a hash and one of their rows, from which their keys can be worked out.
    people: HashTable<(u32, Place)>,
    /// For each admitted row, the one before and the one after it in a ring of its person's.
    rings: Vec<[Place; 2]>,
    /// With the new rows, where nothing else has happened to the person's. `None` before the first snapshot.
    changed: Option<BTreeMap<Spellings, Option<Vec<Place>>>>,
    changed_rows: usize,
    rested: Instant,
    /// What is counted for a person's repeats and conflicts.
    conflicts: HashMap<Spellings, Vec<LeftOut>>,
    /// For a person with many rows of append-only data: hashes of the dimensions of those that were delivered.
    delivered: HashMap<Spellings, HashSet<u64>>,
    /// By slot.
    faults: Vec<Faults>,
    pub has_admitted_a_row: bool,
    pub has_delivered_rows: bool,
    scratch: String,
}

fn spread(tag: u32) -> u64 {
    u64::from(tag).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl ByPerson {
    pub fn new(cube: Arc<Cube>, (keyer, slots): (Keyer, u16), table: &Table) -> Self {
        let (hasher, people, conflicts, delivered, scratch) = Default::default();
        let mut own = Self {
            cube,
            keyer,
            hasher,
            people,
            rings: Vec::with_capacity(table.places().len()),
            changed: None,
            changed_rows: 0,
            rested: Instant::now(),
            conflicts,
            delivered,
            faults: vec![Faults::default(); slots.into()],
            has_admitted_a_row: false,
            has_delivered_rows: false,
            scratch,
        };
        table.places().for_each(|place| own.note(table, place, Happened::Added));
        own
    }

    pub fn faults(&self, slot: u16, table: &Table) -> Faults {
        let own = self.faults[usize::from(slot)];
        if slot == 0 { own.with_unknown_of(table.faults) } else { own }
    }

    /// When the changes so far are to be delivered, if there are any.
    pub fn due(&self) -> Option<Instant> {
        (self.changed_rows > 0).then_some(self.rested)
    }

    pub fn note(&mut self, table: &Table, place: Place, happened: Happened) {
        self.changed_rows += 1;
        let Some(class) = table.row(place).map(|row| self.classify(row)) else { return };
        match (class, happened) {
            (Ok(person), Happened::Added) => self.add(table, person, place),
            (Ok(person), Happened::Removed) => self.remove(table, person, place),
            (Err((slot, fault)), Happened::Added) => self.faults[usize::from(slot)].add(fault),
            (Err((slot, fault)), Happened::Removed) => self.faults[usize::from(slot)].remove(fault),
        }
    }

    /// For a record that has changed no row, but perhaps a count.
    pub fn touch(&mut self) {
        self.changed_rows += 1;
    }

    fn classify(&mut self, row: Row<'_>) -> Result<Spellings, (u16, LeftOut)> {
        classify(&self.cube, (self.keyer, self.faults.len() as u16), row, &mut self.scratch)
    }

    fn entry(&mut self, table: &Table, person: Spellings) -> Entry<'_, (u32, Place)> {
        let tag = self.hasher.hash_one(person) as u32;
        let whose = |place, scratch: &mut String| Spellings::of_row(&self.cube, self.keyer, table.row(place)?, scratch);
        let is_theirs = |&(own, place): &(u32, Place)| own == tag && whose(place, &mut self.scratch) == Some(person);
        self.people.entry(spread(tag), is_theirs, |(tag, _)| spread(*tag))
    }

    fn add(&mut self, table: &Table, person: Spellings, place: Place) {
        let tag = self.hasher.hash_one(person) as u32;
        let first = self.entry(table, person).or_insert((tag, place)).get().1;
        self.rings.resize(self.rings.len().max(place as usize + 1), [0; 2]);
        let last = if first == place { place } else { self.rings[first as usize][0] };
        self.rings[place as usize] = [last, first];
        (self.rings[last as usize][1], self.rings[first as usize][0]) = (place, place);
        self.has_admitted_a_row = true;
        if let Some(changed) = &mut self.changed {
            let appended = changed.entry(person).or_insert_with(|| self.delivered.contains_key(&person).then(Vec::new));
            appended.iter_mut().for_each(|places| places.push(place));
        }
    }

    fn remove(&mut self, table: &Table, person: Spellings, place: Place) {
        let [before, after] = self.rings[place as usize];
        (self.rings[before as usize][1], self.rings[after as usize][0]) = (after, before);
        match self.entry(table, person) {
            Entry::Occupied(entry) if after == place => drop(entry.remove()),
            Entry::Occupied(entry) => entry.into_mut().1 = after,
            Entry::Vacant(_) => {}
        }
        self.changed.iter_mut().for_each(|changed| drop(changed.insert(person, None)));
    }

    /// By slot and in key order: the people whose rows may have changed since the last call.
    pub fn changes(&mut self, table: &Table) -> Vec<Vec<SourcePerson>> {
        let (mut shares, mut rows) = (Vec::from_iter(self.faults.iter().map(|_| Vec::new())), 0_usize);
        for (person, appended) in self.changed.replace(BTreeMap::new()).unwrap_or_default() {
            let appended = appended.and_then(|places| self.appended(table, person, &places));
            let change = appended.unwrap_or_else(|| {
                let first = match self.entry(table, person) {
                    Entry::Occupied(entry) => Some(entry.get().1),
                    Entry::Vacant(_) => None,
                };
                self.all_rows(table, person, first)
            });
            rows += change.count();
            shares[usize::from(person.slot(self.faults.len() as u16))].push(change);
        }
        let unchanged = rows.saturating_sub(std::mem::take(&mut self.changed_rows)).try_into().unwrap_or(u32::MAX);
        self.rested = Instant::now() + REST_FOR_A_ROW.saturating_mul(unchanged).min(LONGEST_REST);
        shares
    }

    /// It takes the place of all changes so far.
    pub fn snapshots(&mut self, table: &Table, slots: impl IntoIterator<Item = u16>) -> Vec<(u16, Snapshot)> {
        self.changes(table);
        let whose = |&(_, place): &(u32, Place)| {
            Some((Spellings::of_row(&self.cube, self.keyer, table.row(place)?, &mut self.scratch)?, place))
        };
        let (mut people, count) = (Vec::with_capacity(self.people.len()), self.faults.len() as u16);
        people.extend(self.people.iter().filter_map(whose));
        people.sort_unstable();
        let snapshot = |slot| {
            let own = people.iter().filter(|(person, _)| person.slot(count) == slot);
            (slot, own.map(|&(person, first)| self.all_rows(table, person, Some(first))).collect())
        };
        slots.into_iter().map(snapshot).collect()
    }

    /// `None` unless each of the new rows has dimensions of its own.
    fn appended(&mut self, table: &Table, person: Spellings, places: &[Place]) -> Option<SourcePerson> {
        let (known, rows) =
            (self.delivered.get_mut(&person)?, Vec::from_iter(places.iter().filter_map(|place| table.row(*place))));
        let are_new = rows.iter().all(|row| known.insert(self.hasher.hash_one(self.cube.dimensions(*row).row())));
        are_new.then(|| SourcePerson::appended(person, rows.into_iter()))
    }

    fn all_rows(&mut self, table: &Table, person: Spellings, first: Option<Place>) -> SourcePerson {
        let next = |place: &Place| Some(self.rings[*place as usize][1]).filter(|next| Some(*next) != first);
        let rows = Vec::from_iter(std::iter::successors(first, next).filter_map(|place| table.row(place)));
        if rows.len() > FEW_ROWS && self.cube.conditions().collected_at.is_some() {
            let hashes = rows.iter().map(|row| self.hasher.hash_one(self.cube.dimensions(*row).row()));
            self.delivered.insert(person, hashes.collect());
        } else {
            self.delivered.remove(&person);
        }
        let (slot, mut conflicts) = (usize::from(person.slot(self.faults.len() as u16)), Vec::new());
        let all = resolved(&self.cube, person, rows, &mut |fault| conflicts.push(fault));
        self.conflicts.remove(&person).into_iter().flatten().for_each(|fault| self.faults[slot].remove(fault));
        conflicts.iter().for_each(|fault| self.faults[slot].add(*fault));
        self.conflicts.extend((!conflicts.is_empty()).then_some((person, conflicts)));
        all
    }
}

#[cfg(test)]
mod tests {
    use assent_core::RowBuf;
    use assent_cube::{DEFAULT_BASE_IRI, Dsd};
    use assent_source::RowChange;
    use assent_view::View;

    use super::*;

    const DSD: &str = r#"
        @prefix ont: <https://w3id.org/consent-mapping-jit#> . @prefix qb: <http://purl.org/linked-data/cube#> .
        @prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix dct: <http://purl.org/dc/terms/> .
        <urn:dsd> a qb:DataStructureDefinition ; rr:tableName "t" ; ont:forPolicy "shop" ; ont:forPurpose "news" ;
            qb:component [ qb:dimension dct:identifier ], [ qb:measure <urn:note> ] .
        dct:identifier rr:template "urn:user:{id}" . <urn:note> rr:column "note" ."#;

    #[test]
    fn the_changes_add_up_to_what_a_new_index_finds() {
        let cube = Arc::new(Cube::new(Dsd::parse(&[DSD]).unwrap(), &"d".parse().unwrap(), DEFAULT_BASE_IRI).unwrap());
        let (keyer, mut table, mut random) = (View::in_memory().keyer(), Table::default(), 7_u64);
        let mut below = |bound: u64| {
            random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (random >> 33) % bound
        };
        let (mut followed, mut counts) = (ByPerson::new(cube.clone(), (keyer, 2), &table), BTreeMap::new());
        followed.snapshots(&table, 0..2);
        for _ in 0..2000 {
            for _ in 0..below(4) {
                let (id, person, note) = (vec![below(12) as u8], below(5).to_string(), below(3).to_string());
                let row: RowBuf = [Some(&*person), Some(&*note).filter(|_| below(9) > 0)].into_iter().collect();
                let change = match below(100) {
                    0 => RowChange::Clear,
                    1..50 => RowChange::Delete { id },
                    _ => RowChange::Put { id, row },
                };
                table.apply(change, &mut |table, place, happened| followed.note(table, place, happened));
            }
            counts.extend(followed.changes(&table).into_iter().flatten().map(|own| (own.spellings, own.count())));
            counts.retain(|_, count| *count > 0);

            let (mut new, mut expected) =
                (ByPerson::new(cube.clone(), (keyer, 2), &table), BTreeMap::<_, Vec<_>>::new());
            for row in table.places().filter_map(|place| table.row(place)) {
                new.classify(row).into_iter().for_each(|person| expected.entry(person).or_default().push(row));
            }
            let count = |(person, rows)| (person, resolved(&cube, person, rows, &mut |_| ()).count());
            assert_eq!(counts, expected.into_iter().map(count).filter(|(_, count)| *count > 0).collect());
            new.snapshots(&table, 0..2);
            assert_eq!(followed.faults, new.faults);
        }
    }
}
