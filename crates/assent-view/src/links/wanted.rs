//! Whose events a command needs in order to answer for a few people.

use assent_core::Subject;
use hashbrown::HashSet;

use crate::{Keyer, PersonKey, View, ViewError};

/// With more linked names than this, everybody's events are kept.
const MOST_LINKED: usize = 100_000;

/// Some people, and all whom any link event has ever joined to them. It holds their shared spellings' keys.
pub struct Wanted {
    keyer: Keyer,
    keys: Option<HashSet<PersonKey>>,
}

impl Wanted {
    #[inline]
    pub fn has(&self, name: &Subject<'_>) -> bool {
        let has = |name: &Subject<'_>| self.keys.as_ref().is_none_or(|keys| keys.contains(&self.keyer.key(name)));
        has(name) || name.shared_spelling().is_some_and(|shared| has(&shared))
    }
}

impl View {
    /// The view must have all links by now. `None` stands for everybody.
    #[doc(hidden)]
    pub fn wanted(&self, people: Option<&[Subject<'_>]>) -> Result<Wanted, ViewError> {
        let (keyer, everybody) = (self.keyer, Wanted { keyer: self.keyer, keys: None });
        let Some(people) = people else { return Ok(everybody) };
        let mut queue: Vec<_> = people.iter().map(|name| keyer.link_end(name)).collect();
        let (mut keys, mut reader, mut items) = (HashSet::new(), self.reader(), Vec::new());
        let mut followed = HashSet::new();
        while let Some(end) = queue.pop() {
            keys.extend([end.key, end.shared].into_iter().chain(end.also).map(PersonKey::from));
            if self.has_links() && followed.insert(end.shared) {
                reader.gather(&[PersonKey::from(end.shared).of_links()], &mut items)?;
                queue.extend(self.unpack_links(&items)?.into_iter().flat_map(|link| [link.subject, link.identifier]));
            }
            if followed.len() > people.len() + MOST_LINKED {
                return Ok(everybody);
            }
        }
        Ok(Wanted { keyer, keys: Some(keys) })
    }
}
