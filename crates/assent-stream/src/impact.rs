//! What a revision or a void would change, worked out from a view and the live datasets.

use std::collections::BTreeMap;

use assent_client::Client;
use assent_codec::report::{Comparison, Impact};
use assent_core::{Policies, Timestamp};
use assent_view::View;

use crate::{State, StreamError, threads::refused};

/// Compares the view's policies with those `after` a change. It reads the whole view, and the datasets that may change.
pub fn impact(view: &View, client: &Client, after: &Policies, now: Timestamp) -> Result<Impact, StreamError> {
    let before = view.policies();
    let mut comparison = Comparison::new(&before, after, now);
    view.for_each_person(|_, acts| comparison.add_person(acts)).map_err(refused)?;
    let live = client.manifests()?.into_iter().filter(|manifest| manifest.state != State::Cancelled);
    let questions: BTreeMap<_, _> =
        live.filter_map(|part| Some((part.dataset, (part.policy?, part.purpose?)))).collect();
    for (name, (policy, purpose)) in &questions {
        comparison.add_dataset([name.as_str(), policy, purpose], |each| {
            client.people_in(name, |spellings| {
                view.history(spellings).map(|history| each(&history.acts())).map_err(refused)
            })
        })?;
    }
    Ok(comparison.finish())
}
