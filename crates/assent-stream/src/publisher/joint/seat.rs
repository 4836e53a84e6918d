//! One slot's way to Kafka: its own publisher, and for short transactions also the joint one.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    Joint, LONGEST_UNUSED, Offer, Turn,
    meeting::{Member, Timing},
    parcel::Parcel,
};
use crate::publisher::{MARKER_TIME, Place, PublishError, Publisher, Record, TopicHandle};

const TIMING: Timing =
    Timing { rest: MARKER_TIME, patience: Duration::from_millis(1), overdue: Duration::from_millis(100) };

/// Under whose id a transaction is committed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Company {
    Alone,
    Joint,
}

pub(crate) struct Seat<'j> {
    joint: &'j Arc<Joint>,
    member: Member,
    slots: u16,
    own: Publisher,
    pub manifests: Place,
    /// The open transaction, until it outgrows this and goes to `own`.
    parcel: Parcel,
    began: Option<Instant>,
    /// The joint id's turn during which `own` last committed, and when.
    proof: Option<(Turn, Instant)>,
}

impl<'j> Seat<'j> {
    /// Fences whoever wrote to the slot under the joint id. `own` has just fenced the slot's own.
    pub fn take(joint: &'j Arc<Joint>, mut own: Publisher, slots: u16) -> Result<Self, PublishError> {
        joint.fence(own.unsuited.as_deref())?;
        let manifests = (own.open(&joint.connection.manifests_topic())?, 0);
        let member = joint.meeting.join();
        Ok(Self { joint, member, slots, own, manifests, parcel: Parcel::default(), began: None, proof: None })
    }

    pub fn open(&mut self, topic: &str) -> Result<TopicHandle, PublishError> {
        self.own.open(topic)
    }

    /// Adds a record to the open transaction, beginning one where needed.
    #[inline]
    pub fn send(
        &mut self,
        place: Place,
        key: &[u8],
        value: Option<&[u8]>,
        headers: &[(&'static str, &[u8])],
    ) -> Result<(), PublishError> {
        if !self.own.is_open() {
            self.began.get_or_insert_with(Instant::now);
            if self.parcel.push(self.own.name(place.0), place, Record { key, value, headers }) {
                return Ok(());
            }
            self.expect(false);
            self.parcel.unpack(&mut self.own)?;
        }
        self.own.send(place, key, value, headers)
    }

    /// How long the transaction has been open, if one is.
    pub fn open_for(&self) -> Option<Duration> {
        self.began.map(|began| began.elapsed())
    }

    /// Whether the other slots should wait a moment for this one.
    pub fn expect(&self, is_coming: bool) {
        self.joint.meeting.expect(self.member, is_coming);
    }

    /// Whether slots are committing together, or have within `time`.
    pub fn has_company_within(&self, time: Duration) -> bool {
        self.joint.meeting.has_met_within(time)
    }

    /// Commits in the `wanted` company where that is safe, and else alone. Gives which it was.
    pub fn commit(&mut self, wanted: Company) -> Result<Company, PublishError> {
        let joint = self.joint;
        self.began = None;
        let would_share = wanted == Company::Joint && self.may_share()?;
        let proven = self.proof.filter(|(turn, at)| joint.turn() == Some(*turn) && at.elapsed() < LONGEST_UNUSED);
        if let Some((turn, _)) = proven.filter(|_| would_share) {
            let offer = Offer { parcel: std::mem::take(&mut self.parcel), turn };
            let (offer, outcome) = joint.meeting.bring(self.member, offer, TIMING, |offers| joint.commit(offers));
            self.parcel = offer.parcel;
            if outcome.transpose()? == Some(Company::Joint) {
                return Ok(Company::Joint);
            }
        }
        self.expect(false);
        self.parcel.unpack(&mut self.own)?;
        if self.own.is_open() {
            let turn = joint.turn();
            self.own.commit()?;
            self.proof = turn.map(|turn| (turn, Instant::now()));
            if would_share && joint.turn().is_none() {
                joint.run_errand(&self.own, |_| Ok(()));
            }
        }
        Ok(Company::Alone)
    }

    /// A partition that is down holds up its whole transaction. Every slot writes manifests, so one that is on the
    /// same brokers as they are holds up no slot that could have gone on.
    fn may_share(&mut self) -> Result<bool, PublishError> {
        let has_all_slots = self.slots > 1 && self.joint.meeting.members() == usize::from(self.slots);
        if !has_all_slots || self.parcel.is_empty() {
            return Ok(false);
        }
        let places: Vec<_> = self.parcel.places().chain([self.manifests]).collect();
        self.own.are_on_the_same_brokers(&places)
    }

    /// The slot's own publisher. No transaction may be open.
    pub fn alone(&mut self) -> &mut Publisher {
        &mut self.own
    }

    /// Runs a transaction that `abort`s under each id that may have written to the slot. None may be open.
    pub fn abort_under_both_ids(
        &mut self,
        abort: impl Fn(&mut Publisher) -> Result<(), PublishError> + Send + 'static,
    ) -> Result<(), PublishError> {
        abort(&mut self.own)?;
        self.joint.run_errand(&self.own, abort);
        Ok(())
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.joint.meeting.leave(self.member);
    }
}
