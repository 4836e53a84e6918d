//! The link events of a build, to be looked up by either name. `Reach` follows them.

use std::{collections::BTreeMap, convert::Infallible};

use assent_codec::files::EventFile;
use assent_core::{
    Act, Kind, LinkEvent, Policies, Subject,
    links::{AsOf, Excess, Link, LinkEnd, LinkStore, NameKey, Reach},
};
use assent_cube::PersonTemplate;

use super::{
    key::{Key, Keyer},
    ledger::Ledger,
};
use crate::{commands::consents::link_files, context::Context};

/// A name with more link events than this is held against the bounds only once.
const MANY: usize = 100;

pub(super) struct Links<'p> {
    keyer: Keyer,
    pub policies: &'p Policies,
    template: Option<PersonTemplate>,
    events: Vec<LinkEvent<'static>>,
    /// Places among `events`, in the order of the shared key of either end.
    index: Vec<(Key, usize)>,
    past_bounds: BTreeMap<Key, Excess>,
}

struct InFiles<'s> {
    links: &'s Links<'s>,
    ledger: &'s Ledger,
}

impl<'p> Links<'p> {
    pub fn read(
        files: &[EventFile],
        (keyer, policies, template): (Keyer, &'p Policies, Option<PersonTemplate>),
        context: &Context,
    ) -> anyhow::Result<Self> {
        let (mut events, mut index) = (Vec::new(), Vec::new());
        link_files::read(files, context, |event| {
            let key = |name: &Subject<'_>| keyer.key(name.shared_spelling().as_ref().unwrap_or(name));
            index.extend([key(&event.subject), key(&event.identifier)].map(|key| (key, events.len())));
            events.push(event.clone().into_owned());
        })?;
        index.sort_unstable();
        index.dedup();
        let mut links = Self { keyer, policies, template, events, index, past_bounds: BTreeMap::new() };
        let crowded = links.index.chunk_by(|one, other| one.0 == other.0).filter(|places| places.len() > MANY);
        links.past_bounds = crowded.filter_map(|places| Some((places[0].0, links.under(places[0].0).err()?))).collect();
        Ok(links)
    }

    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    pub fn end(&self, name: &Subject<'_>) -> LinkEnd {
        LinkEnd::of(name, |name| self.keyer.key(name).into())
    }

    pub fn reach(&self, own: &[LinkEnd], ledger: &Ledger, as_of: AsOf) -> Option<Reach> {
        let mut store = InFiles { links: self, ledger };
        let Ok(reach) = Reach::find(&mut store, own, as_of);
        reach
    }

    fn under(&self, shared: Key) -> Result<Vec<Link>, Excess> {
        if let Some(excess) = self.past_bounds.get(&shared) {
            return Err(*excess);
        }
        let places = self.index[self.index.partition_point(|(key, _)| *key < shared)..]
            .iter()
            .take_while(|(key, _)| *key == shared);
        let links = places.map(|(_, place)| Link::of(&self.events[*place], None, |name| self.keyer.key(name).into()));
        Link::counting(links.collect(), shared.into(), None, self.policies)
    }
}

impl LinkStore for InFiles<'_> {
    type Error = Infallible;

    fn links(&mut self, shared: NameKey) -> Result<Result<Vec<Link>, Excess>, Infallible> {
        Ok(self.links.under(shared.into()))
    }

    fn erasures(&mut self, key: NameKey) -> Result<Vec<Act<'static>>, Infallible> {
        let erasures = self.ledger.acts_under(key.into()).filter(|act| act.kind == Kind::Erased);
        Ok(erasures.map(|act| Act::blanket(Kind::Erased, act.at, None)).collect())
    }

    fn other_spelling(&self, name: &Subject<'_>) -> Option<LinkEnd> {
        self.links.template.as_ref()?.other_spelling(name).map(|other| self.links.end(&other))
    }
}
