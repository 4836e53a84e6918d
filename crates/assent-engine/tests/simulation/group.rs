//! The consumer group that assigns the slots.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::{SECOND, SLOTS, Time};

const SESSION_TIMEOUT: Time = 3 * SECOND;

#[derive(Default)]
pub struct Group {
    /// Each process, with its last heartbeat.
    members: BTreeMap<u32, Time>,
    /// When each process last said that it had no trouble, as the instances topic tells.
    fit: BTreeMap<u32, Time>,
    owners: [Option<u32>; SLOTS as usize],
}

impl Group {
    /// Gives the process's slots. An owner learns that it has lost one only here.
    pub fn heartbeat(&mut self, process: u32, rng: &mut Rng, now: Time) -> Vec<u16> {
        self.members.retain(|_, last| now < *last + SESSION_TIMEOUT);
        if self.members.insert(process, now).is_none() && rng.bool() {
            self.owners[rng.usize(..self.owners.len())] = Some(process);
        }
        for owner in self.owners.iter_mut().filter(|owner| owner.is_none_or(|owner| !self.members.contains_key(&owner)))
        {
            *owner = rng.choice(self.members.keys().copied());
        }
        (0..SLOTS).filter(|&slot| self.confirms(process, slot)).collect()
    }

    pub fn has_fit_peer(&mut self, process: u32, is_fit: bool, now: Time) -> bool {
        self.fit.retain(|own, last| *own != process && now < *last + SESSION_TIMEOUT);
        let has_peer = !self.fit.is_empty();
        self.fit.extend(is_fit.then_some((process, now)));
        has_peer
    }

    pub fn confirms(&self, process: u32, slot: u16) -> bool {
        self.owners[usize::from(slot)] == Some(process)
    }

    /// The next heartbeat of anyone gives the slot to any member.
    pub fn rebalance(&mut self, slot: u16) {
        self.owners[usize::from(slot)] = None;
    }
}
