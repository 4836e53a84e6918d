//! Which broker leads each partition and which coordinates the transactions, and the connections to them.

use std::collections::{BTreeMap, BTreeSet};

use kafka_protocol::{
    messages::{
        FindCoordinatorRequest, MetadataRequest, TopicName, TransactionalId, metadata_request::MetadataRequestTopic,
    },
    protocol::StrBytes,
};

use super::{
    Fault,
    access::{Access, Address},
    link::{Call, Link},
};
use crate::producer::{TopicHandle, TopicPartition};

const TRANSACTION_COORDINATOR: i8 = 1;

pub struct Cluster {
    access: Access,
    /// By handle.
    topics: Vec<TopicName>,
    /// As the last metadata listed them.
    brokers: Vec<Address>,
    /// Whose turn it is to say who has which role.
    informant: usize,
    links: BTreeMap<Address, Link>,
    leaders: BTreeMap<TopicPartition, Address>,
    coordinator: Option<Address>,
}

impl Cluster {
    pub fn new(access: Access) -> Self {
        let (links, leaders) = (BTreeMap::new(), BTreeMap::new());
        Self { access, topics: Vec::new(), brokers: Vec::new(), informant: 0, links, leaders, coordinator: None }
    }

    pub fn add_topic(&mut self, name: &str) {
        self.topics.push(TopicName(StrBytes::from_string(name.to_owned())));
    }

    pub fn name(&self, (topic, _): TopicPartition) -> &TopicName {
        &self.topics[topic.0]
    }

    /// After a fault any role may have moved, and the broker that was asked last may be the one that is cut off.
    pub fn forget_roles(&mut self) {
        self.leaders.clear();
        self.coordinator = None;
        self.informant = self.informant.wrapping_add(1);
    }

    pub fn find_leaders(&mut self, places: impl Iterator<Item = TopicPartition>) -> Result<(), Fault> {
        let wanted: BTreeSet<TopicHandle> =
            places.filter(|place| !self.leaders.contains_key(place)).map(|(topic, _)| topic).collect();
        if wanted.is_empty() {
            return Ok(());
        }
        let named = |topic: &TopicHandle| MetadataRequestTopic::default().with_name(Some(self.topics[topic.0].clone()));
        let request = MetadataRequest::default()
            .with_topics(Some(wanted.iter().map(named).collect()))
            .with_allow_auto_topic_creation(false);
        let answer = self.ask_any(&request)?;
        let brokers: BTreeMap<_, _> =
            answer.brokers.iter().map(|broker| (broker.node_id, address(&broker.host, broker.port))).collect();
        self.brokers = brokers.values().cloned().collect();
        for topic in answer.topics {
            let is_it = |handle: &&TopicHandle| topic.name.as_ref() == Some(&self.topics[handle.0]);
            let Some(&handle) = wanted.iter().find(is_it) else { continue };
            Fault::check(topic.error_code, || format!("write to {}", self.topics[handle.0].as_str()))?;
            self.leaders.extend(topic.partitions.iter().filter_map(|partition| {
                Some(((handle, partition.partition_index), brokers.get(&partition.leader_id)?.clone()))
            }));
        }
        Ok(())
    }

    pub fn leader(&self, place: TopicPartition) -> Result<Address, Fault> {
        let none = || Fault::Passing(format!("{} partition {} has no leader", self.name(place).as_str(), place.1));
        self.leaders.get(&place).cloned().ok_or_else(none)
    }

    pub fn ask_coordinator<C: Call>(&mut self, id: &TransactionalId, request: &C) -> Result<C::Response, Fault> {
        let coordinator = match self.coordinator.take() {
            Some(known) => known,
            None => {
                let find =
                    FindCoordinatorRequest::default().with_key(id.0.clone()).with_key_type(TRANSACTION_COORDINATOR);
                let answer = self.ask_any(&find)?;
                Fault::check(answer.error_code, || format!("find the coordinator of {}", id.as_str()))?;
                address(&answer.host, answer.port)
            }
        };
        self.coordinator = Some(coordinator.clone());
        self.with_link(&coordinator, |link| link.ask(request))
    }

    /// Sends a last request if there is a connection, and waits for no answer.
    pub fn tell_coordinator(&mut self, request: &impl Call) {
        if let Some(mut link) = self.coordinator.take().and_then(|address| self.links.remove(&address)) {
            drop(link.send(request));
        }
    }

    /// The brokers, which must differ, work on their requests at the same time.
    pub fn ask_each<C: Call>(
        &mut self,
        requests: impl Iterator<Item = (Address, C)>,
    ) -> Vec<Result<C::Response, Fault>> {
        let send = |(address, request)| self.with_link(&address, |link| link.send(&request)).map(|()| address);
        let sent: Vec<_> = requests.map(send).collect();
        sent.into_iter().map(|address| self.with_link(&address?, Link::receive::<C>)).collect()
    }

    fn ask_any<C: Call>(&mut self, request: &C) -> Result<C::Response, Fault> {
        // A broker that is down costs a timeout, so those with no connection are tried only now and then.
        let all = || self.brokers.iter().chain(&self.access.seeds).collect();
        let (known, turn): (Vec<_>, _) = match self.informant {
            turn if self.links.is_empty() => (all(), turn),
            turn if turn % 8 == 7 => (all(), turn / 8),
            turn => (self.links.keys().collect(), turn),
        };
        let informant = known.get(turn % known.len().max(1)).map(|address| Address::clone(address));
        let informant = informant.ok_or_else(|| Fault::Unsuited("`brokers` is empty".to_owned()))?;
        self.with_link(&informant, |link| link.ask(request))
    }

    /// Connects where needed, and keeps the connection unless the call fails.
    fn with_link<T>(
        &mut self,
        address: &Address,
        call: impl FnOnce(&mut Link) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let kept = self.links.remove(address).filter(|link| !link.is_stale());
        let mut link = kept.map_or_else(|| Link::open(&self.access, address), Ok)?;
        let answer = call(&mut link)?;
        self.links.insert(address.clone(), link);
        Ok(answer)
    }
}

fn address(host: &str, port: i32) -> Address {
    Address { host: host.into(), port: u16::try_from(port).unwrap_or(0) }
}
