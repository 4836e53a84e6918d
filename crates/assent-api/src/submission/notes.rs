//! Tells the sender of events that may not do what they were meant to: one note for each at most.

use assent_core::{ConsentEvent, Status, Subject, UnknownName, Unmatched};
use assent_view::{View, ViewError};

use super::Submission;

pub(super) const REPAIRED: &str = "a no had a field that could not be read, so it was recorded without it, as of now";

/// What a look into the view needs of a submission.
pub(crate) struct Submitted {
    events: Vec<ConsentEvent<'static>>,
    repaired: Vec<usize>,
    notes: Vec<String>,
}

impl Submission {
    pub(crate) fn submitted(&self) -> Submitted {
        Submitted { events: self.events.clone(), repaired: self.repaired.clone(), notes: self.notes.clone() }
    }
}

impl Submitted {
    pub(crate) fn has_no(&self) -> bool {
        self.events.iter().any(|event| event.status != Status::Given)
    }

    /// Without `spellings`, nothing is said that would tell whether Assent knows a person.
    pub(crate) fn notes(
        &self,
        view: &View,
        spellings: Option<impl Fn(&Subject<'_>) -> Vec<Subject<'static>>>,
    ) -> Result<Vec<String>, ViewError> {
        let (policies, mut notes, mut repaired) = (view.policies(), self.notes.clone(), self.repaired.clone());
        for (index, event) in self.events.iter().enumerate() {
            let act = event.act(None);
            let is_no = matches!(event.status, Status::Withdrawn | Status::Refused);
            let mut cause = Unmatched::by_names(&act, &policies);
            if let Some(spellings) = spellings.as_ref().filter(|_| is_no && cause.is_none()) {
                let history = view.history(&[spellings(&event.subject), vec![event.subject.clone()]].concat())?;
                cause = Unmatched::of(&act, &history.acts(), &policies);
            } else if is_no && cause.is_none() && Unmatched::is_before_policy(&act, &policies) {
                cause = Some(Unmatched::BeforePolicy);
            }
            match (cause, policies.unknown_name(&act)) {
                (Some(cause), name) => {
                    let which =
                        if self.events.len() > 1 { format!("the no at index {index}") } else { "the no".to_owned() };
                    let was_repaired = repaired.binary_search(&index).map(|place| repaired.remove(place)).is_ok();
                    let misspelt = name.filter(|_| cause == Unmatched::UnknownPerson).map(unknown);
                    let more = misspelt.into_iter().chain(was_repaired.then_some(REPAIRED));
                    let also: String = more.map(|note| format!(". Also, {note}")).collect();
                    notes.push(format!("{which} may reach nobody, as {}{also}", cause.sentence()));
                }
                (None, Some(name)) if !notes.iter().any(|note| note == unknown(name)) => {
                    notes.insert(self.notes.len(), unknown(name).to_owned())
                }
                (None, _) => {}
            }
        }
        notes.retain(|note| note != REPAIRED || !repaired.is_empty());
        Ok(notes)
    }
}

fn unknown(name: UnknownName) -> &'static str {
    match name {
        UnknownName::Policy => "an event names a policy that is not known yet: check its spelling",
        UnknownName::Version => "an event names a version that is not known yet: check its spelling",
        UnknownName::Purpose => "an event names a purpose that is not known yet: check its spelling",
    }
}
