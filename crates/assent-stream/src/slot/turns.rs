//! Gives a slot's jobs slices of one kind of work in turn.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use assent_core::DatasetName;
use assent_view::{Reader, View};

use super::{
    dataset::Dataset,
    tenure::Interruption,
    transaction::{Outlet, Transaction},
};
use crate::job::{Moment, Work};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    None,
    Unfinished,
    Finished,
}

pub(super) struct Turns<'v> {
    kind: Work,
    view: &'v View,
    /// It is kept while there is more to do, since it knows where in each run a sweep is.
    reader: Option<Reader<'v>>,
    /// The dataset whose turn is next.
    next: usize,
}

impl<'v> Turns<'v> {
    pub fn new(kind: Work, view: &'v View) -> Self {
        Self { kind, view, reader: None, next: 0 }
    }

    pub fn work(
        &mut self,
        datasets: &mut BTreeMap<DatasetName, Dataset>,
        transaction: &mut Transaction<'_>,
        slice: Duration,
        moment: Moment,
    ) -> Result<Progress, Interruption> {
        let (began, mut reader) = (Instant::now(), self.reader.take());
        let (mut idle, mut progress) = (0, Progress::None);
        while idle < datasets.len() {
            self.next %= datasets.len();
            for Dataset { job, partition, .. } in datasets.values_mut().skip(self.next) {
                (self.next, idle) = (self.next + 1, idle + 1);
                let Some(job) = job.as_mut().filter(|job| job.next_work(moment.now) == self.kind) else { continue };
                let mut outlet = Outlet { transaction, partition: partition.as_mut(), is_urgent: false };
                if job.work(reader.get_or_insert_with(|| self.view.reader()), &mut outlet, moment)? {
                    (idle, progress) = (0, Progress::Finished);
                    if began.elapsed() >= slice {
                        self.reader = reader;
                        return Ok(Progress::Unfinished);
                    }
                }
            }
        }
        Ok(progress)
    }
}
