//! Gathers a person's copy of what Assent holds about them.

use std::collections::BTreeSet;

use assent_codec::report::{Controller, CopiedDataset, PersonCopy, Question};
use assent_core::{Timestamp, links::AsOf};
use assent_cube::Structure;
use assent_view::View;

use super::{Inquiry, Names};
use crate::{StreamError, threads::refused};

impl Inquiry<'_> {
    pub fn copy(&mut self, view: &View, controller: &Controller, now: Timestamp) -> Result<PersonCopy, StreamError> {
        // Somebody else may have used one of their addresses.
        let own = Names { spellings: self.names.spellings.clone(), for_noes: Vec::new() };
        let history = own.history(view, AsOf::live(now)).map_err(refused)?;
        let linked = history.with_routes();
        let verified = linked.reach.into_iter().flat_map(|reach| reach.own_names()).cloned();
        let names = Vec::from_iter(verified.chain(own.spellings.iter().cloned()).collect::<BTreeSet<_>>());
        if names.len() > own.spellings.len() {
            self.records = self.finder.records_of(&names)?;
        }
        let mut datasets = Vec::new();
        for records in &self.records {
            let (summary, table) = (&records.summary, records.summary.table());
            let structure = summary.structure.clone().and_then(|own| serde_json::from_value::<Structure>(own).ok());
            let fields = |key: &[u8], value: &[u8]| {
                let fields = structure.as_ref().and_then(|own| own.fields_of(table.as_ref(), key, value));
                fields.unwrap_or_else(|| vec![("record".to_owned(), String::from_utf8_lossy(value).into_owned())])
            };
            let rows = records.rows_of(&names).map(|(key, row)| fields(key, row.value.as_deref().unwrap_or_default()));
            let purposes =
                summary.conditions().map_or_else(|| Vec::from_iter(summary.purpose.clone()), |own| own.purposes);
            datasets.extend(CopiedDataset::new(summary.dataset.to_string(), purposes, rows.collect()));
        }
        let question = Question::new(&own.spellings[..self.asked], now);
        Ok(PersonCopy::new(&question, &linked, &view.policies(), controller, datasets))
    }
}
