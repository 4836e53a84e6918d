//! Finding a mapping's columns among a source's, and JSON values as cells.

use std::{cell::RefCell, ops::Deref};

use assent_core::lexical::canonical_double;
use assent_core::{CellType, Identifier, RowBuf};

use crate::SourceError;

/// So that a source with a name for every row cannot fill the memory.
const MOST_NAMES: usize = 1000;

/// The columns that a reading wants.
pub(crate) struct Columns<'c> {
    pub wanted: &'c [Identifier],
    /// Where it is set, it gathers the names of all that the source has.
    pub found: Option<RefCell<Vec<String>>>,
}

impl Columns<'_> {
    #[inline]
    pub fn note<'n>(&self, names: impl Iterator<Item = &'n str>) {
        let Some(mut found) = self.found.as_ref().map(RefCell::borrow_mut) else { return };
        for name in names {
            if found.len() < MOST_NAMES && !found.iter().any(|known| known == name) {
                found.push(name.to_owned());
            }
        }
    }
}

impl Deref for Columns<'_> {
    type Target = [Identifier];

    fn deref(&self) -> &[Identifier] {
        self.wanted
    }
}

/// The one of `names` that a DSD would mean by this column.
#[doc(hidden)]
pub fn column_named<'n>(name: &str, names: &'n [String]) -> Result<&'n String, SourceError> {
    let column = [Identifier { name: name.to_owned(), delimited: false }];
    let places =
        find_all(&Columns { wanted: &column, found: None }, &Vec::from_iter(names.iter().map(String::as_str)), true)?;
    Ok(&names[places[0]])
}

/// A delimited name must match exactly. Any other may differ in case, and then also in spaces and punctuation.
pub(crate) fn find<'n>(
    column: &Identifier,
    names: impl Iterator<Item = &'n str> + Clone,
) -> Result<Option<usize>, SourceError> {
    let tests: [fn(&str, &str) -> bool; 3] = [
        |one, other| one == other,
        str::eq_ignore_ascii_case,
        |one, other| letters(one).next().is_some() && letters(one).eq(letters(other)),
    ];
    for matches in &tests[..if column.delimited { 1 } else { 3 }] {
        let mut found = names.clone().enumerate().filter(|(_, name)| matches(name, &column.name));
        match (found.next(), found.next()) {
            (Some((place, _)), None) => return Ok(Some(place)),
            (Some(_), Some(_)) => return Err(SourceError::Mismatch(format!("two columns match `{column}`"))),
            _ => {}
        }
    }
    Ok(None)
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

/// The place of each column. An error lists `names` only where they are sure to be names, and no first row of data.
pub(crate) fn find_all(columns: &Columns<'_>, names: &[&str], are_names: bool) -> Result<Vec<usize>, SourceError> {
    columns.note(names.iter().copied());
    let places: Vec<_> = columns.iter().map(|column| find(column, names.iter().copied())).collect::<Result<_, _>>()?;
    let Some((column, _)) = columns.iter().zip(&places).find(|(_, place)| place.is_none()) else {
        return Ok(places.into_iter().flatten().collect());
    };
    Err(SourceError::Mismatch(if are_names || places.iter().any(Option::is_some) {
        format!("there is no column `{column}`; the columns are {}", names[..names.len().min(40)].join(", "))
    } else {
        format!("there is no column `{column}`, nor any other that is needed: has the file a header row?")
    }))
}

/// Adds a JSON number, with the datatype that Turtle would give the same digits.
pub(crate) fn push_number(row: &mut RowBuf, digits: &str) {
    match digits.parse::<f64>() {
        Ok(number) if digits.contains(['e', 'E']) => row.push(&canonical_double(number), CellType::Double),
        _ if digits.contains('.') => row.push(digits, CellType::Decimal),
        _ => row.push(if digits == "-0" { "0" } else { digits }, CellType::Integer),
    }
}
