//! What a dataset would hold, by the service's own job on the source and the view as they are now.

use std::{collections::BTreeMap, sync::Arc};

use assent_core::{Row, Timestamp, ValueFormat};
use assent_cube::{Cube, Encoder};
use assent_engine::{Delivery, Preview, Sorter};
use assent_view::View;
use serde::Serialize;

use crate::{StreamError, threads::refused};

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct DatasetPreview {
    /// How a row names its person.
    pub person: String,
    pub rows: u64,
    pub rows_in: u64,
    pub observations: u64,
    /// Rows, by reason.
    pub left_out: BTreeMap<String, u64>,
    /// By column: how many of the rows that are in may not show it.
    pub withheld: BTreeMap<String, u64>,
    pub warning: Option<String>,
}

impl DatasetPreview {
    /// `read` visits each row of the source.
    pub fn new<E: From<StreamError>>(
        cube: &Arc<Cube>,
        view: &View,
        now: Timestamp,
        read: impl FnOnce(&mut dyn FnMut(Row<'_>)) -> Result<(), E>,
    ) -> Result<Self, E> {
        let (mut sorter, mut rows) = (Sorter::new(cube, view.keyer(), 1, |_| true), 0_u64);
        read(&mut |row| {
            rows += 1;
            sorter.push(row);
        })?;
        let (_, snapshot, faults) = sorter.finish().next().unwrap_or_default();
        let encoder = Arc::new(Encoder::new(cube.clone(), ValueFormat::NTriples));
        let delivery = Delivery { encoder, snapshot: Some(snapshot), changes: Vec::new(), faults };
        let Preview { observations, left_out, withheld, warning, .. } =
            Preview::new(cube, delivery, view, now).map_err(refused)?;
        let rows_in = rows.saturating_sub(left_out.values().sum());
        Ok(Self { person: cube.person_spellings(), rows, rows_in, observations, left_out, withheld, warning })
    }
}
