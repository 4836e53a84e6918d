//! What a revision or a void would change, worked out from a view and the live datasets.

use std::{collections::BTreeSet, sync::Arc};

use assent_client::Client;
use assent_codec::report::{Comparison, Impact};
use assent_core::{Policies, Timestamp, links::AsOf};
use assent_view::{LinkQuestion, View};

use crate::{Manifest, State, StreamError, threads::refused};

/// Compares the view's policies with those `after` a change. It reads the whole view, and the datasets that may change.
pub fn impact(view: &View, client: &Client, after: &Policies, now: Timestamp) -> Result<Impact, StreamError> {
    let policies = [view.policies(), Arc::new(after.clone())];
    let questions = policies.each_ref().map(|policies| LinkQuestion::new(AsOf::live(now), policies));
    let mut comparison = Comparison::new(&policies[0], after, now);
    view.for_each_history(questions, |_, histories| comparison.add_person(&histories)).map_err(refused)?;
    let live = client.manifests()?.into_iter().filter(|manifest| manifest.state != State::Cancelled);
    let mut datasets = BTreeSet::new();
    for Manifest { dataset, policy, purpose, structure, .. } in live {
        let several = structure.and_then(|all| serde_json::from_value(all["conditions"]["purposes"].clone()).ok());
        let purposes: Vec<String> = several.unwrap_or_else(|| Vec::from_iter(purpose));
        datasets.extend(purposes.into_iter().filter_map(|purpose| Some((dataset.clone(), policy.clone()?, purpose))));
    }
    for (name, policy, purpose) in &datasets {
        comparison.add_dataset([name.as_str(), policy, purpose], |each| {
            client.people_in(name, |spellings| {
                let [before, after] =
                    questions.map(|question| view.history_of_row(spellings, &[], question).map_err(refused));
                each([&before?.acts(), &after?.acts()]);
                Ok::<_, StreamError>(())
            })
        })?;
    }
    let mut impact = comparison.finish();
    impact.voided_links = view.count_voided_links(after).map_err(refused)?;
    Ok(impact)
}
