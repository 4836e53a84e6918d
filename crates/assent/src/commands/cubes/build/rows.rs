//! A table's admitted rows in memory, each with the keys of its person.

use std::{
    collections::{BTreeMap, HashSet},
    ops::ControlFlow,
    sync::atomic::{AtomicBool, Ordering},
};

use assent_core::Row;
use assent_cube::{Cube, LeftOut};
use assent_source::{Source, SourceError};

use super::key::{Key, Keyer, Keys};

/// A block's observations should fit the processor's cache.
const BLOCK_ROWS: usize = 2048;

#[derive(Default)]
pub(super) struct Rows {
    pub blocks: Vec<Block>,
    pub left_out: BTreeMap<LeftOut, u64>,
    /// Those that were left out too.
    pub total: u64,
}

/// Rows end to end.
pub(super) struct Block {
    text: String,
    rows: Vec<Stored>,
}

struct Stored {
    start: u32,
    end: u32,
    term: Key,
    bare: Option<Key>,
    stays: bool,
}

impl Rows {
    pub fn read(source: &Source, cube: &Cube, keyer: Keyer, abandoned: &AtomicBool) -> Result<Self, SourceError> {
        let (mut rows, mut scratch) = (Self::default(), String::new());
        source.read(cube.table(), cube.columns(), &mut |row| {
            rows.total += 1;
            match cube.admit(row).and_then(|()| cube.person(row, &mut scratch).ok_or(LeftOut::MissingDimension)) {
                Ok(person) => rows.push(row, keyer.key(&person.term), person.bare.map(|bare| keyer.key(&bare))),
                Err(reason) => *rows.left_out.entry(reason).or_default() += 1,
            }
            if abandoned.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        rows.resolve(cube);
        Ok(rows)
    }

    fn push(&mut self, row: Row<'_>, term: Key, bare: Option<Key>) {
        if self.blocks.last().is_none_or(|block| block.rows.len() == BLOCK_ROWS) {
            let bytes = self.blocks.last().map_or(0, |block| block.text.len() * 9 / 8);
            self.blocks.push(Block { text: String::with_capacity(bytes), rows: Vec::with_capacity(BLOCK_ROWS) });
        }
        if let Some(block) = self.blocks.last_mut() {
            // An admitted row is at most 128 KiB, so a block's offsets fit.
            let start = block.text.len() as u32;
            block.text.push_str(row.packed());
            block.rows.push(Stored { start, end: block.text.len() as u32, term, bare, stays: true });
        }
    }

    /// Takes out the duplicates and the conflicts among each person's rows.
    fn resolve(&mut self, cube: &Cube) {
        let mut shared = self.places_that_may_share_a_person();
        shared.sort_unstable();
        let mut gone = Vec::new();
        for places in shared.chunk_by(|one, other| one.0 == other.0).filter(|places| places.len() > 1) {
            let row_at = |&(_, block, row): &(Key, usize, usize)| self.blocks[block].row(&self.blocks[block].rows[row]);
            let mut kept: Vec<_> = places.iter().map(row_at).collect();
            cube.resolve(&mut kept, &mut |reason| *self.left_out.entry(reason).or_default() += 1);
            if kept.len() < places.len() {
                let mut kept: HashSet<_> = kept.into_iter().collect();
                gone.extend(places.iter().filter(|place| !kept.remove(&row_at(place))));
            }
        }
        for &(_, block, row) in gone {
            self.blocks[block].rows[row].stays = false;
        }
    }

    /// Most people have one row. Two bit sets find the others, and a few more, for less than sorting all would cost.
    fn places_that_may_share_a_person(&self) -> Vec<(Key, usize, usize)> {
        let words = (self.blocks.len() * BLOCK_ROWS / 8).next_power_of_two();
        let bit = |key: Key| ((key.spread() >> 6) as usize & (words - 1), 1_u64 << (key.spread() & 63));
        let (mut once, mut again) = (vec![0_u64; words], vec![0_u64; words]);
        let places = || {
            let blocks = self.blocks.iter().enumerate();
            blocks
                .flat_map(|(index, block)| block.rows.iter().enumerate().map(move |(row, own)| (own.term, index, row)))
        };
        for (word, mask) in places().map(|(key, ..)| bit(key)) {
            again[word] |= once[word] & mask;
            once[word] |= mask;
        }
        places().filter(|&(key, ..)| again[bit(key).0] & bit(key).1 != 0).collect()
    }
}

impl Block {
    fn row(&self, stored: &Stored) -> Row<'_> {
        Row::from_packed(&self.text[stored.start as usize..stored.end as usize])
    }

    pub fn rows(&self) -> impl Iterator<Item = (Row<'_>, Keys)> {
        self.rows.iter().filter(|row| row.stays).map(|row| (self.row(row), [Some(row.term), row.bare]))
    }
}
