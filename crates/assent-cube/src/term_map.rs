//! Running one term map on a row.

use std::{borrow::Cow, collections::HashSet};

use assent_core::{Cell, CellType, Row};
use oxiri::Iri;

use crate::{
    LeftOut,
    template::{Piece, push_blank_label, push_iri_safe},
    xsd::Xsd,
};

#[derive(Clone, Debug)]
pub(crate) struct TermMap {
    pub origin: TermOrigin,
    /// A column is one piece, and so is a constant. Columns are places in the row.
    pub pieces: Vec<Piece<usize>>,
    pub makes: Makes,
    /// The values allowed, where the DSD lists them.
    pub codes: Option<HashSet<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TermOrigin {
    Constant,
    Column,
    Template,
}

#[derive(Clone, Debug)]
pub(crate) enum Makes {
    /// An IRI that is valid whatever the values, once they are escaped.
    SafeIri {
        keep_at: bool,
    },
    /// An IRI that must be checked. `base` goes before one that is relative.
    CheckedIri {
        base: Option<String>,
    },
    BlankNode,
    Literal,
    CheckedLiteral(Xsd),
}

impl TermMap {
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.pieces.iter().filter_map(|piece| if let Piece::Column(column) = piece { Some(*column) } else { None })
    }

    /// The datatype that this map reads its one column as.
    pub fn reads_as(&self) -> Option<Xsd> {
        match self.makes {
            Makes::CheckedLiteral(xsd) if self.origin == TermOrigin::Column => Some(xsd),
            _ => None,
        }
    }

    /// Whether the row gives a term. It makes none where that is not needed to know.
    #[inline]
    pub fn check(&self, row: Row<'_>, day_first: Option<bool>) -> Result<bool, LeftOut> {
        if self.columns().any(|column| row.get(column).is_none()) {
            return Ok(false);
        }
        if let Some(codes) = &self.codes {
            let mut text = String::new();
            self.push(row, day_first, &mut text)?;
            return if codes.contains(&text) { Ok(true) } else { Err(LeftOut::NotInCodeList) };
        }
        match (&self.makes, self.joined_if_checked(row)) {
            (Makes::CheckedIri { base }, Some((text, _))) => absolute(text, base.as_deref()).map(|_| true),
            (Makes::CheckedLiteral(xsd), Some((text, datatype))) => {
                xsd.read(Cell { text: &text, datatype }, day_first).map(|_| true)
            }
            _ => Ok(true),
        }
    }

    /// Appends the term's text, and gives its natural datatype. With `None` or an error, what it appended is no term.
    #[inline]
    pub fn push(&self, row: Row<'_>, day_first: Option<bool>, out: &mut String) -> Result<Option<CellType>, LeftOut> {
        match &self.makes {
            Makes::SafeIri { keep_at } => {
                return Ok(self.fill(row, out, |out, text| push_iri_safe(out, text, *keep_at)));
            }
            Makes::Literal => return Ok(self.fill(row, out, String::push_str)),
            _ => {}
        }
        let Some((text, datatype)) = self.joined_if_checked(row) else { return Ok(None) };
        match &self.makes {
            Makes::CheckedIri { base } => out.push_str(&absolute(text, base.as_deref())?),
            Makes::CheckedLiteral(xsd) => out.push_str(&xsd.read(Cell { text: &text, datatype }, day_first)?),
            _ => push_blank_label(out, &text),
        }
        Ok(Some(CellType::Text))
    }

    #[inline]
    fn fill(&self, row: Row<'_>, out: &mut String, push_value: impl Fn(&mut String, &str)) -> Option<CellType> {
        let mut datatype = CellType::Text;
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => out.push_str(text),
                Piece::Column(column) => {
                    let cell = row.get(*column)?;
                    push_value(out, cell.text);
                    datatype = cell.datatype;
                }
            }
        }
        Some(if self.origin == TermOrigin::Column { datatype } else { CellType::Text })
    }

    /// The text before it is checked, for the maps that do more than fill in their pieces.
    #[inline]
    fn joined_if_checked<'a>(&self, row: Row<'a>) -> Option<(Cow<'a, str>, CellType)> {
        let mut text = String::new();
        let datatype = match (&self.makes, self.origin) {
            (Makes::SafeIri { .. } | Makes::Literal, _) => None,
            (_, TermOrigin::Column) => {
                return row.get(self.columns().next()?).map(|cell| (cell.text.into(), cell.datatype));
            }
            (Makes::CheckedIri { .. }, _) => self.fill(row, &mut text, |out, text| push_iri_safe(out, text, false)),
            _ => self.fill(row, &mut text, String::push_str),
        };
        Some((text.into(), datatype?))
    }
}

fn absolute<'a>(text: Cow<'a, str>, base: Option<&str>) -> Result<Cow<'a, str>, LeftOut> {
    if Iri::parse(&*text).is_ok() {
        return Ok(text);
    }
    let based = base.and_then(|base| Iri::parse(format!("{base}{text}")).ok());
    based.map(|iri| iri.into_inner().into()).ok_or(LeftOut::InvalidIri)
}
