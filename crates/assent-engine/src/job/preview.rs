//! What a dataset would hold: a job that runs to its end, and writes nowhere.

use std::{collections::BTreeMap, sync::Arc};

use assent_core::Timestamp;
use assent_cube::Cube;
use assent_view::{View, ViewError};

use super::{Found, Job, Moment, Output, Sink, person_id::PersonId};
use crate::{Delivery, Probe};

#[derive(Debug)]
#[non_exhaustive]
pub struct Preview {
    pub observations: u64,
    /// Rows, by reason.
    pub left_out: BTreeMap<String, u64>,
    /// By column: how many of the rows that are in may not show it.
    pub withheld: BTreeMap<String, u64>,
    pub warning: Option<String>,
}

struct Nowhere;

impl Sink for Nowhere {
    fn write(&mut self, _: Output<'_>) {}

    fn withdrawal_served(&mut self, _: Timestamp) {}
}

impl Preview {
    /// `rows` must be a snapshot of the whole source.
    pub fn new(cube: &Arc<Cube>, rows: Delivery, view: &View, now: Timestamp) -> Result<Self, ViewError> {
        let moment = Moment {
            now,
            noted: Probe::MIN,
            next_probe: Probe::MIN,
            fresh: Some(Probe::MIN),
            is_whole: true,
            trouble: None,
        };
        let (mut job, mut reader) = (Job::new(Some(cube.clone()), Found::default(), view, moment), view.reader());
        job.deliver(rows, moment);
        while job.work(&mut reader, &mut Nowhere, moment)? {}

        let withheld = |column: &String| {
            let needs = cube.conditions().needed_by(column);
            let of_person = |(id, rulings): (PersonId, &super::rulings::Rulings)| {
                let shown = rulings.iter().take(job.people.rows(id).count).filter_map(|ruling| ruling.if_in());
                shown.filter(|withheld| withheld.overlaps(needs)).count() as u64
            };
            (column.clone(), job.rulings.iter().map(of_person).sum())
        };
        let withheld = cube.conditions().column_purposes.keys().map(withheld).collect();
        Ok(Self { observations: job.observations(), left_out: job.left_out(), withheld, warning: job.warning() })
    }
}
