//! One dataset as a whole, from the manifests of its partitions.

use std::{collections::BTreeMap, time::Duration};

use assent_core::{Conditions, DatasetName, TableFormat, Timestamp, ValueFormat};

use assent_cube::{DocumentFormat, Input, InputOffsets, Manifest, PersonTemplate, Provenance, State, Survey, Table};

#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct DatasetSummary {
    pub dataset: DatasetName,
    pub topic: String,
    /// `READY` or `CANCELLED` only where every partition says so in answer to the latest request.
    /// `STALE` also where a partition's manifest is no longer renewed.
    pub state: State,
    /// Whether every partition has taken up the latest request.
    pub answered: bool,
    /// The latest request's offset in the requests topic.
    pub request_offset: i64,
    pub partitions: i32,
    pub observations: u64,
    pub left_out: BTreeMap<String, u64>,
    pub format: ValueFormat,
    /// Where the dataset is a table, its real format.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub table_format: Option<TableFormat>,
    pub policy: Option<String>,
    pub purpose: Option<String>,
    pub policy_version: Option<String>,
    /// An `assent_cube::Structure`.
    pub structure: Option<serde_json::Value>,
    /// What all partitions reflect.
    pub input_offsets: InputOffsets,
    /// That of the partition that is furthest behind.
    pub fresh_as_of: Option<Timestamp>,
    pub error: Option<String>,
    pub warning: Option<String>,
}

/// The moment of asking, and how old a manifest may be by then.
#[derive(Clone, Copy)]
pub(crate) struct Freshness {
    pub now: Timestamp,
    pub max_age: Duration,
}

impl DatasetSummary {
    /// The columns of a dataset that is a table.
    pub fn table(&self) -> Option<Table> {
        table_in(self.structure.as_ref())
    }

    /// `None` for a dataset with just one purpose.
    #[doc(hidden)]
    pub fn conditions(&self) -> Option<Conditions> {
        serde_json::from_value(self.structure.as_ref()?.get("conditions")?.clone()).ok()
    }

    /// The way between a person's bare value and their term, where there is one.
    #[doc(hidden)]
    pub fn person_template(&self) -> Option<PersonTemplate> {
        let definition = self.structure.as_ref()?.get("definition")?.as_str()?;
        let survey = Survey::of(definition.as_bytes(), DocumentFormat::Turtle).ok()?;
        survey.person_template(&survey.person_property()?)
    }

    pub(crate) fn person_in_key(&self) -> Option<usize> {
        self.structure.as_ref()?.get("person_in_key")?.as_u64()?.try_into().ok()
    }

    pub(crate) fn has_opaque_keys(&self) -> bool {
        self.structure.as_ref().is_some_and(|structure| structure.get("opaque_keys").is_some())
    }

    /// Why a new request must not have this `format`. A sink stops at the first record that it cannot read, and
    /// then keeps the rows of those who withdraw.
    pub fn objection_to_format(&self, format: Option<TableFormat>) -> Option<String> {
        let is_live = self.structure.is_some() && self.state != State::Cancelled;
        (is_live && format != self.table_format).then(|| {
            let own = self.table_format.map_or(self.format.as_str(), TableFormat::as_str);
            format!(
                "{} has the format {own}, and a sink cannot read a topic that changes its format. Keep that format, \
                 or request the other under a new name and cancel this dataset",
                self.dataset
            )
        })
    }

    /// For a copy of the dataset that is made `now`.
    pub fn provenance(&self, now: Timestamp) -> Provenance {
        let partitions = self.input_offsets.iter().flat_map(|(topic, offsets)| {
            offsets.iter().map(|(&partition, &next_offset)| Input::Partition {
                topic: topic.clone(),
                partition,
                next_offset,
            })
        });
        Provenance {
            generated_at: now,
            as_of: self.fresh_as_of.unwrap_or(now),
            policy_version: self.policy_version.clone(),
            inputs: partitions.collect(),
        }
    }

    /// `requested` is the offset of the latest request that is known, answered or not.
    pub(crate) fn new(
        (dataset, topic): (DatasetName, String),
        manifests: &[&Manifest],
        requested: Option<i64>,
        freshness: Freshness,
    ) -> Self {
        let request_offset = manifests.iter().map(|part| part.request_offset).max().max(requested).unwrap_or(0);
        let current: Vec<_> = manifests.iter().copied().filter(|part| part.request_offset == request_offset).collect();
        let partitions = manifests.iter().map(|part| part.partitions).max().unwrap_or(0);
        let answered =
            partitions > 0 && (0..partitions).all(|index| current.iter().any(|part| part.partition == index));
        let fresh_as_of = manifests.iter().map(|part| part.fresh_as_of).min().flatten();
        let silent = manifests.iter().any(|part| {
            let is_old = |time| freshness.now.since(time) > freshness.max_age;
            matches!(part.state, State::Ready | State::Building) && part.fresh_as_of.is_some_and(is_old)
        });
        let mut left_out = BTreeMap::new();
        for (reason, rows) in current.iter().flat_map(|part| &part.left_out) {
            let sum: &mut u64 = left_out.entry(reason.clone()).or_default();
            *sum = sum.saturating_add(*rows);
        }
        let first = |field: fn(&Manifest) -> &Option<String>| current.iter().find_map(|part| field(part).clone());
        let silence =
            || "its manifests are no longer renewed, so withdrawals may be missing: is Assent running?".into();
        let structure = current.iter().find_map(|part| part.structure.clone());
        Self {
            dataset,
            topic,
            state: overall_state(&current, answered, silent),
            answered,
            request_offset,
            partitions,
            observations: manifests.iter().fold(0, |sum, part| part.observations.saturating_add(sum)),
            left_out,
            format: current.first().map_or_else(ValueFormat::default, |part| part.format),
            table_format: table_in(structure.as_ref()).map(|table| table.format()),
            policy: first(|part| &part.policy),
            purpose: first(|part| &part.purpose),
            policy_version: first(|part| &part.policy_version),
            structure,
            input_offsets: common_offsets(&current),
            fresh_as_of,
            error: first(|part| &part.error),
            warning: silent.then(silence).or_else(|| overall_warning(&current)),
        }
    }
}

fn table_in(structure: Option<&serde_json::Value>) -> Option<Table> {
    serde::Deserialize::deserialize(structure?.get("table")?).ok()
}

fn overall_state(current: &[&Manifest], answered: bool, silent: bool) -> State {
    let any = |state| current.iter().any(|part| part.state == state);
    let all = |state| answered && current.iter().all(|part| part.state == state);
    if any(State::Failed) {
        State::Failed
    } else if silent || any(State::Stale) {
        State::Stale
    } else {
        [State::Ready, State::Cancelled].into_iter().find(|state| all(*state)).unwrap_or(State::Building)
    }
}

/// A ready partition may by chance have only people who were never asked, so its doubt counts only if all share it.
fn overall_warning(current: &[&Manifest]) -> Option<String> {
    let has_rows = |part: &Manifest| part.observations > 0 || !part.left_out.is_empty();
    let shared = current.iter().all(|part| part.warning.is_some() || !has_rows(part));
    current.iter().filter(|part| shared || part.state != State::Ready).find_map(|part| part.warning.clone())
}

fn common_offsets(manifests: &[&Manifest]) -> InputOffsets {
    let mut common = manifests.first().map(|part| part.input_offsets.clone()).unwrap_or_default();
    for (topic, offsets) in &mut common {
        for (partition, offset) in offsets {
            let of = |part: &&Manifest| part.input_offsets.get(topic)?.get(partition).copied();
            *offset = manifests.iter().map(of).min().flatten().unwrap_or(0);
        }
    }
    common
}

#[cfg(test)]
mod tests {
    use State::*;

    use super::*;

    fn manifest(partition: i32, state: State, request_offset: i64, fresh_second: i64) -> Manifest {
        let json = serde_json::json!({
            "dataset": "news", "partition": partition, "partitions": 2, "state": state, "observations": 3,
            "left_out": {"withdrawn": 1}, "format": "jsonld", "request_offset": request_offset, "instance": "a",
            "input_offsets": {"consents": {"0": 10 + partition}},
            "fresh_as_of": Timestamp::from_millis(fresh_second * 1000),
        });
        serde_json::from_value(json).unwrap()
    }

    fn summary(manifests: &[Manifest], requested: i64) -> DatasetSummary {
        let freshness = Freshness { now: Timestamp::from_millis(100_000), max_age: Duration::from_secs(30) };
        let manifests: Vec<_> = manifests.iter().collect();
        DatasetSummary::new(("news".parse().unwrap(), "topic".into()), &manifests, Some(requested), freshness)
    }

    #[test]
    fn counts_add_up_and_the_slowest_partition_sets_the_rest() {
        let whole = summary(&[manifest(0, Ready, 5, 99), manifest(1, Ready, 5, 90)], 5);
        assert_eq!((whole.state, whole.observations, whole.left_out["withdrawn"]), (Ready, 6, 2));
        assert_eq!(
            (whole.fresh_as_of, whole.input_offsets["consents"][&0]),
            (Some(Timestamp::from_millis(90_000)), 10)
        );
    }

    #[test]
    fn a_warning_needs_every_partition_that_has_rows() {
        let doubting = Manifest { warning: Some("nobody is known".into()), ..manifest(0, Ready, 5, 99) };
        let empty = Manifest { observations: 0, left_out: BTreeMap::new(), ..manifest(1, Ready, 5, 99) };
        assert_eq!(summary(&[doubting.clone(), manifest(1, Ready, 5, 99)], 5).warning, None);
        assert_eq!(summary(&[doubting.clone(), empty], 5).warning, doubting.warning);
    }

    #[test]
    fn a_dataset_is_ready_only_when_all_of_it_answers_the_latest_request() {
        let cases = [
            (vec![], 5, Building),
            (vec![manifest(0, Ready, 5, 99)], 5, Building),
            (vec![manifest(0, Ready, 5, 99), manifest(1, Ready, 4, 99)], 5, Building),
            (vec![manifest(0, Ready, 5, 99), manifest(1, Ready, 5, 99)], 6, Building),
            (vec![manifest(0, Failed, 5, 99), manifest(1, Failed, 5, 99)], 6, Building),
            (vec![manifest(0, Ready, 5, 99), manifest(1, Cancelled, 5, 99)], 5, Building),
            (vec![manifest(0, Ready, 5, 99), manifest(1, Stale, 5, 99)], 5, Stale),
            (vec![manifest(0, Ready, 5, 99), manifest(1, Ready, 5, 60)], 5, Stale),
            (vec![manifest(0, Stale, 5, 99), manifest(1, Failed, 5, 99)], 5, Failed),
            (vec![manifest(0, Cancelled, 5, 1), manifest(1, Cancelled, 5, 1)], 5, Cancelled),
        ];
        for (index, (manifests, requested, state)) in cases.into_iter().enumerate() {
            assert_eq!(summary(&manifests, requested).state, state, "case {index}");
        }
    }
}
