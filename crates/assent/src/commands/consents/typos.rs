//! Counts the events whose policy, version or purpose no revision defines.

use assent_core::{ConsentEvent, Policies, UnknownName};

const SLOTS: usize = 512;

/// It sees every event of a file, so it remembers its answer for each spelling of the three names.
pub(super) struct Typos<'p> {
    policies: &'p Policies,
    answers: Vec<([String; 3], Option<UnknownName>)>,
    count: u64,
    example: Option<String>,
}

impl<'p> Typos<'p> {
    pub fn new(policies: &'p Policies) -> Self {
        Self { policies, answers: vec![Default::default(); SLOTS], count: 0, example: None }
    }

    #[inline]
    pub fn note(&mut self, event: &ConsentEvent<'_>) {
        let names = [&event.policy, &event.version, &event.purpose].map(|name| name.as_deref().unwrap_or_default());
        let mix = |hash: usize, name: &&str| (hash * 37 + name.len()) * 11 + name.bytes().last().map_or(0, usize::from);
        let (known, answer) = &mut self.answers[names.iter().fold(0, mix) % SLOTS];
        // An empty string has no memory, which makes some processors' `memcmp` a hundred times slower.
        let differs = |(known, name): (&String, &str)| known.len() != name.len() || (!name.is_empty() && known != name);
        if known.iter().zip(names).any(differs) {
            (*known, *answer) = (names.map(str::to_owned), self.policies.unknown_name(&event.act(None)));
        }
        if let Some(unknown) = answer {
            self.count += 1;
            self.example.get_or_insert_with(|| match unknown {
                UnknownName::Policy => format!("policy {:?}", names[0]),
                UnknownName::Version => format!("version {:?}", names[1]),
                UnknownName::Purpose => format!("purpose {:?}", names[2]),
            });
        }
    }

    pub fn warn<'t>(all: impl Iterator<Item = &'t Self> + Clone)
    where
        'p: 't,
    {
        if let Some(example) = all.clone().filter_map(|typos| typos.example.as_ref()).min() {
            let count: u64 = all.map(|typos| typos.count).sum();
            tracing::warn!("events that name what no revision defines: {count}, such as {example}. Check the spelling");
        }
    }
}
