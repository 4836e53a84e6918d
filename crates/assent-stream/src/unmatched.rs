//! Counts the noes that reach nobody, for the gauge.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::{Action, Subject, Unmatched};
use assent_cube::{Cube, DEFAULT_BASE_IRI, Dsd, PersonTemplate};
use assent_view::Standing;
use parking_lot::Mutex;

use crate::{
    StreamError, keeper,
    priority::give_way,
    shared::{Requests, Shared},
};

const TICK: Duration = Duration::from_secs(1);
/// A count reads the whole view, and may take this share of one core.
const SHARE: u32 = 50;

/// The templates by which the requested datasets make a person's term, kept until the requests change.
#[derive(Default)]
pub(crate) struct Templates(Mutex<(Requests, Arc<Vec<PersonTemplate>>)>);

impl Templates {
    /// Gives the other names that the datasets have for a person: the terms of a bare id, or the id in a term.
    pub fn spellings(&self, shared: &Shared) -> impl Fn(&Subject<'_>) -> Vec<Subject<'static>> + use<> {
        let (requests, mut known) = (shared.requests.lock().clone(), self.0.lock());
        if !Arc::ptr_eq(&known.0, &requests) {
            let mut templates = Vec::new();
            for template in requests.values().filter_map(template_of) {
                templates.extend((!templates.contains(&template)).then_some(template));
            }
            *known = (requests, Arc::new(templates));
        }
        let templates = known.1.clone();
        move |subject| templates.iter().flat_map(|template| template.spellings(subject.as_str())).collect()
    }
}

fn template_of(standing: &Standing) -> Option<PersonTemplate> {
    let request = standing.request.as_ref().ok().filter(|request| request.action == Action::Publish)?;
    let dsd = Dsd::parse_logged(request.dsd.as_deref()?).ok()?;
    Cube::new(dsd, &request.dataset, DEFAULT_BASE_IRI).ok()?.person_template()
}

pub(crate) fn count(shared: &Shared) -> Result<(), StreamError> {
    give_way();
    shared.view.index_noes(|| shared.stop.is_stopped())?;
    let (mut counted, mut rest, mut busy) = (None, TICK, Instant::now());
    while shared.stop.pause(rest) {
        let (progress, began) = (*shared.last_progress.lock(), Instant::now());
        if keeper::is_catching_up(shared) || shared.metrics.is_building() {
            busy = began;
        }
        if counted != Some(progress) && busy.elapsed() >= keeper::QUIET {
            let mut counts = BTreeMap::<_, i64>::new();
            let spellings = shared.templates.spellings(shared);
            shared.view.for_each_unmatched(spellings, |_, _, cause| *counts.entry(cause).or_default() += 1)?;
            for cause in Unmatched::ALL {
                shared
                    .metrics
                    .unmatched
                    .with_label_values(&[cause.as_str()])
                    .set(counts.get(cause).copied().unwrap_or(0));
            }
            counted = Some(progress);
        }
        rest = TICK.max(began.elapsed() * SHARE);
    }
    Ok(())
}
