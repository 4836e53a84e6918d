//! Questions about one person that need both their history and their records in the datasets.

mod copy;
mod delivery;
mod erasure;
mod names;
mod trace;
mod wording;

use std::collections::BTreeSet;

use assent_client::{Client, DatasetRecords, Finder};
use assent_core::Subject;

pub use self::{names::Names, trace::Trace};
use crate::StreamError;

/// What the datasets have under a person's own names.
pub struct Inquiry<'c> {
    client: &'c Client,
    finder: Finder<'c>,
    /// With the addresses that their rows publish, or last published.
    pub names: Names,
    /// How many of the spellings were asked for.
    asked: usize,
    records: Vec<DatasetRecords>,
}

impl<'c> Inquiry<'c> {
    pub fn new(client: &'c Client, asked: &[Subject<'_>]) -> Result<Self, StreamError> {
        let mut finder = client.finder()?;
        let mut names = Names::in_datasets(asked, &finder.datasets);
        let records = finder.records_of(&names.all())?;
        let last_rows = records.iter().flat_map(|own| own.by_key.values());
        let last_rows = last_rows.filter_map(|own| own.iter().rfind(|record| record.value.is_some()));
        let own = last_rows.filter(|row| row.person.iter().any(|name| names.spellings.contains(name)));
        let addresses: BTreeSet<_> = own.flat_map(|row| row.addresses.iter().cloned()).collect();
        names.add_for_noes(addresses);
        Ok(Self { client, finder, names, asked: asked.len(), records })
    }

    /// Whose events a view needs, in order to answer for the person and for the rows that were found.
    pub fn people(&self) -> Vec<Subject<'static>> {
        let records = self.records.iter().flat_map(|own| own.by_key.values()).flatten();
        let others = records.flat_map(|record| record.person.iter().chain(&record.addresses)).cloned();
        Vec::from_iter(others.chain(self.names.all()).collect::<BTreeSet<_>>())
    }

    /// The datasets that hold a row of theirs now.
    pub fn datasets(&self) -> Vec<String> {
        let holding = self.records.iter().filter(|own| own.rows_of(&self.names.spellings).next().is_some());
        holding.map(|own| own.summary.dataset.to_string()).collect()
    }

    /// The other people whose present rows publish one of the names as an address.
    pub fn people_with_address(&self) -> Vec<String> {
        let rows = self.records.iter().flat_map(|own| own.by_key.values()).filter_map(|own| own.last());
        let is_own = |name: &Subject<'static>| self.names.spellings.contains(name);
        let others = rows.filter(|row| row.addresses.iter().any(is_own) && !row.person.iter().any(is_own));
        Vec::from_iter(others.filter_map(|row| Some(row.person.last()?.to_string())).collect::<BTreeSet<_>>())
    }
}
