//! What the slot's producer is to do.

use std::ops::Range;

use assent_core::DatasetName;

/// `B` is how bytes are held: as slices for whoever runs the command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command<B> {
    /// Have the group's coordinator confirm that this instance has the slot.
    ConfirmOwnership,
    /// Take the slot's transactional id with a new producer. That fences the former owner, and aborts its transaction.
    Fence,
    /// Give a topic the next number, from zero with each producer. `None` is the manifests topic.
    Open(Option<DatasetName>),
    /// Add a record to the open transaction, and begin one if there is none. It must not overtake an express tombstone.
    Send(Destination, Record<B>),
    /// Queue a tombstone for this key that goes outside any transaction.
    SendExpress(Destination, B),
    /// Wait until those are acknowledged.
    FlushExpress,
    Commit,
    /// The transaction's records must reach the log first.
    Abort,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Destination {
    pub topic: usize,
    pub partition: i32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record<B> {
    pub key: B,
    /// `None` for a tombstone.
    pub value: Option<B>,
    /// For an observation: its person's term, their bare value, and its conditions.
    pub headers: [Option<B>; 3],
}

/// A list of commands, with their bytes end to end.
#[derive(Default)]
pub struct Commands {
    list: Vec<Command<Range<usize>>>,
    bytes: Vec<u8>,
}

impl<B> Record<B> {
    pub(crate) fn tombstone(key: B) -> Self {
        Self { key, value: None, headers: [None, None, None] }
    }
}

impl<B> Command<B> {
    /// The same command with its bytes held in another way.
    #[inline]
    pub fn map<C>(self, mut convert: impl FnMut(B) -> C) -> Command<C> {
        match self {
            Self::ConfirmOwnership => Command::ConfirmOwnership,
            Self::Fence => Command::Fence,
            Self::Open(dataset) => Command::Open(dataset),
            Self::Send(to, Record { key, value, headers }) => {
                let (key, value) = (convert(key), value.map(&mut convert));
                Command::Send(to, Record { key, value, headers: headers.map(|header| header.map(&mut convert)) })
            }
            Self::SendExpress(to, key) => Command::SendExpress(to, convert(key)),
            Self::FlushExpress => Command::FlushExpress,
            Self::Commit => Command::Commit,
            Self::Abort => Command::Abort,
        }
    }
}

impl Commands {
    pub fn iter(&self) -> impl Iterator<Item = Command<&[u8]>> {
        self.list.iter().map(|command| command.clone().map(|range| &self.bytes[range]))
    }

    pub(crate) fn len(&self) -> usize {
        self.list.len()
    }

    #[inline]
    pub(crate) fn push(&mut self, command: Command<&[u8]>) {
        self.list.push(command.map(|bytes| {
            self.bytes.extend_from_slice(bytes);
            self.bytes.len() - bytes.len()..self.bytes.len()
        }));
    }

    /// Leaves room for as many again, since a build gives one such list after another.
    pub(crate) fn take(&mut self) -> Self {
        const MOST_ROOM: usize = 256 << 10;
        let room = Self { list: Vec::new(), bytes: Vec::with_capacity(self.bytes.len().min(MOST_ROOM)) };
        std::mem::replace(self, room)
    }
}
