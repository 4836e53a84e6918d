//! Avro's binary encoding, read without copying.

use super::plan::{Member, Node, NodeId, Plan, Shortcut};
use crate::{
    connect::{decimal_text, whole_number},
    consent::Fields,
    limits,
    link::LinkFields,
    scalar::Scalar,
};

pub(super) type Read<T> = Result<T, &'static str>;

const CUT_OFF: &str = "the Avro data is cut off, or was written with another schema";
const MALFORMED: &str = "the Avro data does not fit its schema";

pub(crate) struct Input<'a> {
    rest: &'a [u8],
    /// Nulls and empty records take no bytes, so the size of the input does not bound the work.
    values_left: usize,
}

impl<'a> Input<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, values_left: 4096 + 8 * bytes.len() }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline]
    pub fn end(&self) -> Read<()> {
        if self.rest.is_empty() {
            Ok(())
        } else {
            Err("bytes follow the Avro data: was it written with another schema?")
        }
    }

    #[inline(always)]
    pub fn long(&mut self) -> Read<i64> {
        let zigzag = self.varint()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    #[inline(always)]
    fn varint(&mut self) -> Read<u64> {
        let mut number = 0;
        for index in 0..10 {
            let (&byte, rest) = self.rest.split_first().ok_or(CUT_OFF)?;
            (number, self.rest) = (number | u64::from(byte & 0x7f) << (7 * index), rest);
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(CUT_OFF)
    }

    #[inline(always)]
    fn size(&mut self) -> Read<usize> {
        match *self.rest {
            // Nearly every length and branch is one byte: no more to come, and no sign.
            [byte, ref rest @ ..] if byte & 0x81 == 0 => {
                self.rest = rest;
                Ok(usize::from(byte >> 1))
            }
            _ => usize::try_from(self.long()?).map_err(|_| MALFORMED),
        }
    }

    /// `size` bytes, or as many as the input says.
    #[inline(always)]
    pub fn bytes(&mut self, size: Option<usize>) -> Read<&'a [u8]> {
        let size = size.map_or_else(|| self.size(), Ok)?;
        self.rest.split_off(..size).ok_or(CUT_OFF)
    }

    fn array<const N: usize>(&mut self) -> Read<[u8; N]> {
        self.bytes(Some(N))?.try_into().map_err(|_| CUT_OFF)
    }

    #[inline(always)]
    pub(super) fn choose<'p, T>(&mut self, among: &'p [T]) -> Read<&'p T> {
        among.get(self.size()?).ok_or(MALFORMED)
    }

    /// Calls `each` once for every item of an array or a map.
    pub fn items(&mut self, mut each: impl FnMut(&mut Self) -> Read<()>) -> Read<()> {
        loop {
            let count = self.long()?;
            if count == 0 {
                return Ok(());
            }
            if count < 0 {
                self.long()?;
            }
            (0..count.unsigned_abs()).try_for_each(|_| each(self))?;
        }
    }

    pub(super) fn spend(&mut self, depth: usize) -> Read<()> {
        self.values_left = self.values_left.checked_sub(1).ok_or("the Avro data has too many values for its size")?;
        if depth > limits::NESTING { Err(limits::TOO_DEEP) } else { Ok(()) }
    }
}

impl Plan {
    /// The node that the next value has, past any union.
    #[inline(always)]
    pub(super) fn branch(&self, node: NodeId, input: &mut Input<'_>) -> Read<&Node> {
        match &self.nodes[node] {
            Node::Union(branches) => Ok(&self.nodes[*input.choose(branches)?]),
            node => Ok(node),
        }
    }

    #[inline]
    pub(super) fn root_members(&self, input: &mut Input<'_>) -> Read<&[Member]> {
        match self.branch(self.root, input)? {
            Node::Record(members) => Ok(members),
            _ => Err("the writer's schema is not a record"),
        }
    }

    /// Reads the fields of one consent event off the front of `input`.
    #[inline]
    pub fn consent<'a>(&self, input: &mut Input<'a>, fields: &mut Fields<'a>) -> Read<()> {
        for member in self.root_members(input)? {
            if let Some(Shortcut { field, null_first, unit }) = member.shortcut {
                let is_null = match null_first {
                    Some(is_first) => *input.choose(&[is_first, !is_first])?,
                    None => false,
                };
                // Each kind is stored straight from registers, which is much quicker.
                match unit {
                    _ if is_null => fields.set(field, Scalar::Null),
                    Some(unit) => fields.set(field, Scalar::Instant(input.long()?, unit)),
                    None => match str::from_utf8(input.bytes(None)?).ok() {
                        Some(text) => fields.set(field, Scalar::Text(text)),
                        None => fields.set(field, Scalar::Opaque),
                    },
                }
                continue;
            }
            match (member.field, self.branch(member.node, input)?) {
                (None, node) => self.skip(node, input, 1)?,
                (Some(field), Node::Enum(symbols)) => fields.set(field, Scalar::Text(input.choose(symbols)?)),
                (Some(field), node) => fields.set(field, self.scalar(node, input)?),
            }
        }
        Ok(())
    }

    /// The same for a link event.
    pub fn link<'a>(&self, input: &mut Input<'a>, fields: &mut LinkFields<'a>) -> Read<()> {
        for member in self.root_members(input)? {
            match self.branch(member.node, input)? {
                Node::Enum(symbols) => fields.set(&member.name, Scalar::Text(input.choose(symbols)?)),
                node => fields.set(&member.name, self.scalar(node, input)?),
            }
        }
        Ok(())
    }

    /// The values of the members that pass `wanted`, as far as the data can be read. A lone value counts as wanted.
    pub fn salvage(&self, bytes: &[u8], wanted: impl Fn(&str) -> bool) -> Vec<String> {
        let (mut input, mut found) = (Input::new(bytes), Vec::new());
        let mut read = |node: &Node, input: &mut Input<'_>, keep: bool| {
            let name = match node {
                Node::String => Some(crate::text::decode(input.bytes(None)?).into_owned()),
                _ => self.scalar(node, input)?.identifier().ok().flatten().map(String::from),
            };
            found.extend(name.filter(|_| keep));
            Ok(())
        };
        // What was found before the data broke off is the result, so the error is of no use.
        let _ = self.branch(self.root, &mut input).and_then(|root| match root {
            Node::Record(members) => members
                .iter()
                .try_for_each(|member| read(self.branch(member.node, &mut input)?, &mut input, wanted(&member.name))),
            lone => read(lone, &mut input, true),
        });
        found
    }

    pub(super) fn scalar<'a>(&self, node: &Node, input: &mut Input<'a>) -> Read<Scalar<'a>> {
        Ok(match *node {
            Node::Null => Scalar::Null,
            Node::String => str::from_utf8(input.bytes(None)?).ok().map_or(Scalar::Opaque, Scalar::Text),
            Node::Long => Scalar::Long(input.long()?),
            Node::Instant(unit) => Scalar::Instant(input.long()?, unit),
            Node::Boolean => Scalar::Bool(*[false, true].get(usize::from(input.array::<1>()?[0])).ok_or(MALFORMED)?),
            Node::Double => Scalar::Double(f64::from_le_bytes(input.array()?)),
            Node::Bytes(size) => str::from_utf8(input.bytes(size)?).ok().map_or(Scalar::Opaque, Scalar::Text),
            Node::Uuid(size) => input.bytes(size)?.try_into().map_or(Scalar::Opaque, Scalar::Uuid),
            Node::Decimal { size, scale } => whole_number(decimal_text(input.bytes(size)?, scale)),
            Node::VariableDecimal => {
                let scale = input.long()?;
                whole_number(decimal_text(input.bytes(None)?, scale))
            }
            Node::Date => Scalar::Days(input.long()?),
            Node::Local(unit) => Scalar::Local(input.long()?, unit),
            // A float is too coarse for an id or a time.
            _ => self.skip(node, input, 1).map(|()| Scalar::Opaque)?,
        })
    }

    fn skip(&self, node: &Node, input: &mut Input<'_>, depth: usize) -> Read<()> {
        input.spend(depth)?;
        let inner = |node, input: &mut Input<'_>| self.skip(self.branch(node, input)?, input, depth + 1);
        match node {
            Node::Null => Ok(()),
            Node::Boolean => input.bytes(Some(1)).map(drop),
            Node::Float => input.bytes(Some(4)).map(drop),
            Node::Double => input.bytes(Some(8)).map(drop),
            Node::String => input.bytes(None).map(drop),
            Node::Bytes(size) | Node::Uuid(size) | Node::Decimal { size, .. } => input.bytes(*size).map(drop),
            Node::Long | Node::Date | Node::TimeOfDay(_) | Node::Instant(_) | Node::Local(_) | Node::Enum(_) => {
                input.long().map(drop)
            }
            Node::VariableDecimal => input.long().and_then(|_| input.bytes(None)).map(drop),
            Node::Array(item) => input.items(|input| inner(*item, input)),
            Node::Map(value) => input.items(|input| input.bytes(None).and_then(|_| inner(*value, input))),
            Node::Record(members) => members.iter().try_for_each(|member| inner(member.node, input)),
            Node::Union(_) => Err(MALFORMED),
        }
    }
}
