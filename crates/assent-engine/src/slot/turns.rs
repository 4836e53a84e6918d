//! Gives a slot's jobs one kind of work in turn.

use std::collections::BTreeMap;

use assent_core::DatasetName;
use assent_view::{Reader, View, ViewError};

use super::{
    dataset::Dataset,
    transaction::{PartitionWriter, Tombstones, Transaction},
};
use crate::job::{Moment, Work};

pub(super) struct Turns<'v> {
    kind: Work,
    view: &'v View,
    tombstones: Tombstones,
    /// It is kept while there is more to do, since it knows where in each run a sweep is.
    reader: Option<Reader<'v>>,
    /// The dataset whose turn was last.
    last: Option<DatasetName>,
}

impl<'v> Turns<'v> {
    pub fn new(kind: Work, view: &'v View, tombstones: Tombstones) -> Self {
        Self { kind, view, tombstones, reader: None, last: None }
    }

    /// Lets the next job that has such work do a little of it, and says whether there was one.
    pub fn work(
        &mut self,
        datasets: &mut BTreeMap<DatasetName, Dataset>,
        transaction: &mut Transaction,
        moment: Moment,
    ) -> Result<bool, ViewError> {
        use std::ops::Bound::{Excluded, Included, Unbounded};
        let last = self.last.take();
        let after = (last.as_ref().map_or(Unbounded, Excluded), Unbounded);
        for range in std::iter::once(after).chain(last.as_ref().map(|last| (Unbounded, Included(last)))) {
            for (name, Dataset { job, partition, .. }) in datasets.range_mut::<DatasetName, _>(range) {
                let Some(job) = job.as_mut().filter(|job| job.next_work(moment.now) == self.kind) else { continue };
                let mut writer =
                    PartitionWriter { transaction, partition: partition.as_mut(), tombstones: self.tombstones };
                if job.work(self.reader.get_or_insert_with(|| self.view.reader()), &mut writer, moment)? {
                    self.last = Some(name.clone());
                    return Ok(true);
                }
            }
        }
        self.reader = None;
        Ok(false)
    }
}
