//! Walks buffers and runs together in key order, joining each person's entries.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, binary_heap::PeekMut},
    sync::Arc,
};

use assent_core::Subject;

use crate::{
    PersonKey, ViewError,
    block::{Block, Entry},
    buffer::{Buffer, Chain, WARM_AHEAD},
    storage::{Bytes, Haste, Run},
};

enum Source<'a> {
    Buffer { buffer: &'a Buffer, chains: Vec<Chain>, index: usize },
    Run { run: &'a Run, next_block: usize, block: Option<Bytes>, index: usize },
}

impl Source<'_> {
    fn key(&mut self) -> Result<Option<PersonKey>, ViewError> {
        match self {
            Self::Buffer { chains, index, .. } => Ok(chains.get(*index).map(|chain| chain.key)),
            Self::Run { run, next_block, block, index } => loop {
                let key = block.as_deref().and_then(Block::new).and_then(|block| block.key(*index));
                if key.is_some() || *next_block == run.blocks() {
                    return Ok(key);
                }
                (*block, *index) = (Some(run.block(*next_block, Haste::Background)?), 0);
                *next_block += 1;
            },
        }
    }

    /// Appends the current entry's items, gives its subject, and moves on.
    fn take(&mut self, items: &mut Vec<u8>) -> Option<&[u8]> {
        match self {
            Self::Buffer { buffer, chains, index } => {
                if *index % WARM_AHEAD == 0 {
                    buffer.warm(&chains[*index..chains.len().min(*index + WARM_AHEAD)]);
                }
                *index += 1;
                Some(buffer.read(*chains.get(*index - 1)?, items))
            }
            Self::Run { block, index, .. } => {
                let entry = Block::new(block.as_deref()?)?.entry(*index)?;
                *index += 1;
                items.extend_from_slice(entry.items);
                Some(entry.subject)
            }
        }
    }
}

pub struct Scan<'a> {
    sources: Vec<Source<'a>>,
    heads: BinaryHeap<Reverse<(PersonKey, usize)>>,
    subject: Vec<u8>,
    items: Vec<u8>,
}

impl<'a> Scan<'a> {
    pub fn new(buffers: &'a [Arc<Buffer>], runs: &'a [Arc<Run>]) -> Result<Self, ViewError> {
        let buffers = buffers.iter().map(|buffer| Source::Buffer { buffer, chains: buffer.sorted(), index: 0 });
        let runs = runs.iter().map(|run| Source::Run { run, next_block: 0, block: None, index: 0 });
        let mut sources: Vec<_> = runs.chain(buffers).collect();
        let mut heads = BinaryHeap::new();
        for (number, source) in sources.iter_mut().enumerate() {
            heads.extend(source.key()?.map(|key| Reverse((key, number))));
        }
        Ok(Self { sources, heads, subject: Vec::new(), items: Vec::new() })
    }

    pub fn next(&mut self) -> Result<Option<(PersonKey, Entry<'_>)>, ViewError> {
        let Some(&Reverse((key, _))) = self.heads.peek() else { return Ok(None) };
        self.subject.clear();
        self.items.clear();
        while let Some(mut head) = self.heads.peek_mut().filter(|head| head.0.0 == key) {
            let source = &mut self.sources[head.0.1];
            let subject = source.take(&mut self.items).ok_or_else(ViewError::unreadable_entry)?;
            if self.subject.is_empty() {
                self.subject.extend_from_slice(subject);
            }
            match source.key()? {
                Some(next) => head.0.0 = next,
                None => drop(PeekMut::pop(head)),
            }
        }
        Ok(Some((key, Entry { subject: &self.subject, items: &self.items })))
    }
}

impl<'e> Entry<'e> {
    /// `None` for a dead letter, an erased person, or copies alone.
    pub fn person(&self) -> Result<Option<Subject<'e>>, ViewError> {
        std::str::from_utf8(self.subject).map(Subject::new).map_err(|_| ViewError::unreadable_entry())
    }
}
