//! How far a person's latest erasure has got in each place, where the log is erasable.

use std::fmt::{self, Display, Formatter};

use assent_client::{
    Client, DatasetRecords,
    archive::{Archive, OnKafka, Place},
};
use assent_core::{Act, Kind, Timestamp};
use serde::Serialize;

use crate::StreamError;

#[derive(Debug, Serialize)]
pub(super) struct ErasureProgress {
    arrived: Timestamp,
    /// After this it is overdue.
    due: Timestamp,
    complete: bool,
    /// When it was seen to have left the last of the log's places.
    completed: Option<Timestamp>,
    places: Vec<PlaceProgress>,
}

#[derive(Debug, Serialize)]
struct PlaceProgress {
    place: &'static str,
    done: bool,
    /// The datasets are looked at with each trace, and have none.
    seen: Option<Timestamp>,
}

impl ErasureProgress {
    pub fn of(client: &Client, acts: &[Act<'_>], datasets: &[DatasetRecords]) -> Result<Option<Self>, StreamError> {
        let erasures = acts.iter().filter(|act| act.kind == Kind::Erased).filter_map(|act| act.origin);
        let Some(erasure) = erasures.max_by_key(|origin| origin.arrived).filter(|_| client.tuning().erasable_log)
        else {
            return Ok(None);
        };
        let archive = Archive::read(&mut OnKafka::new(client.connection(), "client")?)?;
        let in_log = |place: Place| {
            let seen = archive.done_with(erasure.position, place);
            PlaceProgress { place: place.as_str(), done: seen.is_some(), seen }
        };
        let mut records = datasets.iter().flat_map(|own| own.by_key.values()).flatten();
        let done = !records.any(|record| record.value.is_some() && record.written <= erasure.arrived);
        let places = Vec::from_iter(Place::ALL.map(in_log).into_iter().chain([PlaceProgress {
            place: "datasets",
            done,
            seen: None,
        }]));
        let complete = places.iter().all(|place| place.done);
        Ok(Some(Self {
            arrived: erasure.arrived,
            due: erasure.arrived.plus(Archive::allowed(client.tuning())),
            complete,
            completed: places.iter().filter_map(|place| place.seen).max().filter(|_| complete),
            places,
        }))
    }
}

impl Display for ErasureProgress {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self.completed {
            Some(time) => writeln!(out, "The erasure that arrived {} was complete by {time}", self.arrived)?,
            None => {
                writeln!(out, "The erasure that arrived {} is NOT complete. It is due by {}", self.arrived, self.due)?
            }
        }
        for PlaceProgress { place, done, seen } in &self.places {
            let (mark, what) = if *done { ("YES", "gone") } else { ("NO ", "not known to be gone") };
            let when = seen.map(|time| format!(", as seen {time}")).unwrap_or_default();
            writeln!(out, "  {mark}  {}: {what}{when}", place.replace('_', " "))?;
        }
        Ok(())
    }
}
