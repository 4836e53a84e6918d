//! Writes a first DSD for a table, from what its columns hold.

use std::{collections::HashSet, fmt};

use assent_core::{Cell, CellType, Conditions, Identifier};
use oxrdf::Literal;

use crate::{
    template::escape_template,
    vocab::{ASSENT, DCT, ONT, QB, RR, XSD, short},
    xsd::{Xsd, natural_iri},
};

/// What is known of one column from its values so far.
#[derive(Clone, Debug)]
pub struct ColumnProfile {
    pub name: String,
    /// One that all values have. `None` until there is a value.
    datatype: Option<CellType>,
    has_gaps: bool,
    has_only_addresses: bool,
}

/// It displays as commented Turtle. Columns go by their names in `columns`.
pub struct Draft<'d> {
    /// As `rr:tableName` writes it.
    pub table: &'d str,
    pub policy: &'d str,
    pub conditions: &'d Conditions,
    pub person: &'d str,
    /// What tells one person's rows apart.
    pub keys: &'d [String],
    /// Those to be published.
    pub columns: &'d [ColumnProfile],
}

impl ColumnProfile {
    pub fn new(name: String) -> Self {
        Self { name, datatype: None, has_gaps: false, has_only_addresses: true }
    }

    pub fn add(&mut self, cell: Option<Cell<'_>>) {
        let Some(cell) = cell else { return self.has_gaps = true };
        let parts = cell.text.split_once('@').filter(|_| !cell.text.contains([' ', ':']));
        self.has_only_addresses &= parts.is_some_and(|(user, host)| !user.is_empty() && host.contains('.'));
        if self.datatype == Some(CellType::Text) {
            return;
        }
        let own = datatype_of(cell);
        let rank =
            |datatype| [CellType::Integer, CellType::Decimal, CellType::Double].iter().position(|own| *own == datatype);
        self.datatype = Some(match self.datatype.unwrap_or(own) {
            known if known == own => own,
            known if rank(known).and(rank(own)).is_some() => {
                std::cmp::max_by_key(known, own, |datatype| rank(*datatype))
            }
            _ => CellType::Text,
        });
    }

    fn is_number(&self) -> bool {
        matches!(self.datatype, Some(CellType::Integer | CellType::Decimal | CellType::Double))
    }
}

/// Text has another datatype only if it is written just as that one is, so that 007 and +4930123 stay text.
fn datatype_of(cell: Cell<'_>) -> CellType {
    let digits = cell.text.strip_prefix('-').unwrap_or(cell.text);
    let is_plain = digits.starts_with(|c: char| matches!(c, '1'..='9')) || digits == "0" || digits.starts_with("0.");
    let is_iso = cell.text.as_bytes().get(4) == Some(&b'-');
    let reads_as = |datatype: CellType| Xsd::of(natural_iri(datatype)).and_then(|xsd| xsd.read(cell, None).ok());
    let fits = |datatype: &CellType| match datatype {
        CellType::Integer => reads_as(*datatype).is_some_and(|read| read == cell.text),
        CellType::Decimal => {
            is_plain && digits.contains('.') && reads_as(*datatype).is_some_and(|read| read == cell.text)
        }
        CellType::Boolean => ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(cell.text)),
        CellType::Date => is_iso && !cell.text.contains(':') && reads_as(*datatype).is_some(),
        _ => is_iso && reads_as(*datatype).is_some(),
    };
    let candidates = [CellType::Integer, CellType::Decimal, CellType::Boolean, CellType::Date, CellType::DateTime];
    match cell.datatype {
        CellType::Text => candidates.into_iter().find(fits).unwrap_or(CellType::Text),
        CellType::Integer if !fits(&CellType::Integer) => CellType::Decimal,
        own => own,
    }
}

/// A name as R2RML writes it.
fn reference(name: &str) -> String {
    let is_plain = name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
    Identifier { name: name.to_owned(), delimited: !is_plain }.to_string()
}

fn quoted(texts: &[String]) -> String {
    Vec::from_iter(texts.iter().map(|text| Literal::from(text.as_str()).to_string())).join(", ")
}

impl Draft<'_> {
    fn is_dimension(&self, column: &ColumnProfile) -> bool {
        column.name == self.person || self.keys.contains(&column.name)
    }

    /// A row without its measure is left out, so there is just one, and it has had no gap.
    fn measure(&self) -> Option<&ColumnProfile> {
        let is_free = |column: &&ColumnProfile| {
            !self.is_dimension(column) && !self.conditions.column_purposes.contains_key(&column.name)
        };
        self.columns.iter().filter(is_free).filter(|column| !column.has_gaps).min_by_key(|column| !column.is_number())
    }

    fn component(&self, column: &ColumnProfile, property: &str, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, purposes) = (reference(&column.name), self.conditions.column_purposes.get(&column.name));
        let (role, comment) = match purposes {
            _ if column.name == self.person => ("dimension", "The person. Events name them by this value."),
            _ if self.is_dimension(column) => ("dimension", "With the person, it tells one row from another."),
            Some(_) => ("attribute", "Its value is published only for those who also consent to this purpose."),
            None if self.measure().is_some_and(|measure| measure.name == column.name) => {
                ("measure", "A row without it is left out.")
            }
            None => ("attribute", "It may be empty."),
        };
        writeln!(out, "# {comment}")?;
        let datatype = column.datatype.filter(|_| column.name != self.person).unwrap_or(CellType::Text);
        let map = if column.has_only_addresses && column.datatype.is_some() && column.name != self.person {
            writeln!(out, "# As a mailto: IRI, a withdrawal under this address counts for the row.")?;
            format!("rr:template {}", Literal::from(format!("mailto:{{{}}}", escape_template(&name))))
        } else {
            format!("rr:column {} ; rr:datatype {}", Literal::from(name), short(natural_iri(datatype)))
        };
        let purposes = purposes.map(|purposes| format!(" ; ont:forPurpose {}", quoted(purposes))).unwrap_or_default();
        writeln!(out, ":dsd qb:component [ qb:{role} {property} ; {map}{purposes} ] .\n")
    }
}

impl fmt::Display for Draft<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "@prefix : <urn:assent:dsd:> .")?;
        [ASSENT, DCT, ONT, QB, RR, XSD]
            .iter()
            .try_for_each(|space| writeln!(out, "@prefix {}: <{}> .", space.prefix, space.iri))?;
        writeln!(out, "\n# A row is published while its person consents to each of these purposes.")?;
        writeln!(out, ":dsd a qb:DataStructureDefinition ;\n    rr:tableName {} ;", Literal::from(self.table))?;
        writeln!(
            out,
            "    ont:forPolicy {} ;\n    ont:forPurpose {} .\n",
            Literal::from(self.policy),
            quoted(&self.conditions.purposes)
        )?;
        if let Some(column) = &self.conditions.collected_at {
            writeln!(out, "# They must also have consented at the time in this column.")?;
            writeln!(out, ":dsd assent:collectedAt {} .\n", Literal::from(reference(column)))?;
        }
        let mut taken = HashSet::from(["dsd".to_owned()]);
        let mut property = |name: &str| {
            let stem = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            let mut candidates = (1..).map(|n| if n == 1 { stem.clone() } else { format!("{stem}_{n}") });
            format!(":{}", candidates.find(|own| !own.is_empty() && taken.insert(own.clone())).unwrap_or_default())
        };
        for column in self.columns {
            let property =
                if column.name == self.person { "dct:identifier".to_owned() } else { property(&column.name) };
            self.component(column, &property, out)?;
        }
        if self.measure().is_none() {
            writeln!(out, "# A cube needs a measure, and no column is in every row.")?;
            writeln!(out, ":dsd qb:component [ qb:measure {} ; rr:constant 1 ] .", property("count"))?;
        }
        Ok(())
    }
}
