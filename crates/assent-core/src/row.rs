//! Source rows: what a mapping asks of a source, and what it gets.

use std::fmt;

/// A table or column name as R2RML writes it. A delimited one was in double quotes, and its case matters to SQL.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Identifier {
    pub name: String,
    pub delimited: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum LogicalTable {
    /// The parts of a name that may be qualified by its schema.
    Table(Vec<Identifier>),
    Query(String),
}

/// R2RML's natural datatypes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CellType {
    Text,
    Integer,
    Decimal,
    Double,
    Boolean,
    Date,
    Time,
    DateTime,
    HexBinary,
}

/// A value that is not NULL, in the lexical form of its datatype.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Cell<'a> {
    pub text: &'a str,
    pub datatype: CellType,
}

/// The cells of the columns that a mapping uses, in its order, packed into one string. `None` is NULL.
///
/// Each cell is a type mark, its length in base 64 and its text. Marks and lengths are ASCII, so the whole stays a
/// `str`, and rows can be stored end to end and taken apart again with [`Row::split`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Row<'a>(&'a str);

#[derive(Clone, Default, PartialEq, Eq)]
pub struct RowBuf(String);

const NULL: u8 = 0x7f;
const MORE_DIGITS: u8 = 0x40;
const TYPES: [CellType; 9] = {
    use CellType::*;
    [Text, Integer, Decimal, Double, Boolean, Date, Time, DateTime, HexBinary]
};

impl RowBuf {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    #[inline]
    pub fn push(&mut self, text: &str, datatype: CellType) {
        self.0.push(char::from(datatype as u8));
        let mut length = text.len();
        while length >= 64 {
            self.0.push(char::from((length % 64) as u8 | MORE_DIGITS));
            length /= 64;
        }
        self.0.push(char::from(length as u8));
        self.0.push_str(text);
    }

    pub fn push_null(&mut self) {
        self.0.push(char::from(NULL));
    }

    pub fn row(&self) -> Row<'_> {
        Row(&self.0)
    }
}

impl<'a> FromIterator<Option<&'a str>> for RowBuf {
    /// A row of text cells.
    fn from_iter<I: IntoIterator<Item = Option<&'a str>>>(cells: I) -> Self {
        let mut row = Self::default();
        for cell in cells {
            match cell {
                Some(text) => row.push(text, CellType::Text),
                None => row.push_null(),
            }
        }
        row
    }
}

impl<'a> Row<'a> {
    /// Takes back what [`Row::packed`] gave.
    pub fn from_packed(packed: &'a str) -> Self {
        Self(packed)
    }

    pub fn packed(self) -> &'a str {
        self.0
    }

    /// The rows of `width` cells that lie end to end in `packed`.
    pub fn split(mut packed: &'a str, width: usize) -> impl Iterator<Item = Row<'a>> {
        std::iter::from_fn(move || {
            let start = packed;
            for _ in 0..width {
                take_cell(&mut packed)?;
            }
            (width > 0).then(|| Row(&start[..start.len() - packed.len()]))
        })
    }

    #[inline]
    pub fn cells(self) -> impl Iterator<Item = Option<Cell<'a>>> {
        let mut rest = self.0;
        std::iter::from_fn(move || take_cell(&mut rest))
    }

    #[inline]
    pub fn get(self, column: usize) -> Option<Cell<'a>> {
        self.cells().nth(column).flatten()
    }
}

#[inline]
fn take_cell<'a>(packed: &mut &'a str) -> Option<Option<Cell<'a>>> {
    let bytes = packed.as_bytes();
    if *bytes.first()? == NULL {
        *packed = &packed[1..];
        return Some(None);
    }
    let datatype = *TYPES.get(usize::from(bytes[0]))?;
    let (mut length, mut read) = (0_usize, 1);
    loop {
        let digit = *bytes.get(read)?;
        length |= usize::from(digit & !MORE_DIGITS).checked_shl(6 * (read as u32 - 1))?;
        read += 1;
        if digit & MORE_DIGITS == 0 {
            break;
        }
    }
    let (text, rest) = packed.get(read..)?.split_at_checked(length)?;
    *packed = rest;
    Some(Some(Cell { text, datatype }))
}

impl fmt::Display for Identifier {
    /// The name as R2RML writes it.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.delimited {
            write!(formatter, "\"{}\"", self.name.replace('"', "\"\""))
        } else {
            formatter.write_str(&self.name)
        }
    }
}
