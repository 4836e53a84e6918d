//! The topics that the view is made from.

use serde::{Deserialize, Serialize};

use crate::{Basis, Input, InputProgress, Progress};

/// As [`Input`], which cannot grow, and the links topic, which an installation may lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InputTopic {
    Consents,
    Policies,
    Requests,
    Links,
}

impl InputTopic {
    #[doc(hidden)]
    pub const ALL: [Self; 4] = [Self::Consents, Self::Policies, Self::Requests, Self::Links];

    pub fn as_str(self) -> &'static str {
        self.input().map_or("links", Input::as_str)
    }

    pub(crate) fn input(self) -> Option<Input> {
        Input::ALL.get(self as usize).copied()
    }

    /// How far a view has read it.
    #[doc(hidden)]
    pub fn progress<'p>(self, progress: &'p Progress, basis: &'p Basis) -> Option<&'p InputProgress> {
        self.input().map_or(basis.links.as_ref(), |input| progress.inputs.get(&input))
    }

    #[doc(hidden)]
    pub fn set_progress(self, (progress, basis): (&mut Progress, &mut Basis), own: InputProgress) {
        match self.input() {
            Some(input) => progress.inputs.insert(input, own),
            None => basis.links.replace(own),
        };
    }
}

impl From<Input> for InputTopic {
    fn from(input: Input) -> Self {
        Self::ALL[input as usize]
    }
}
