//! Estimates of when a node will have capacity for a pod, from its pods' expected run times.

use smallvec::SmallVec;

use super::{column::NodeId, nodes::Cluster, occupant::PodOnNode, scenario::Scenario};
use crate::engine::model::{PodId, Resources, Time};

#[derive(Debug, Clone, Default)]
pub struct Availability<'a> {
    /// The expected wait, in seconds.
    pub wait: f64,
    /// The share of the needed capacity that is already free, integrated over the wait.
    pub idle: f64,
    /// The pods that have to end first.
    pub awaited: Vec<End<'a>>,
}

/// The expected end of a running pod.
#[derive(Debug, Clone, Copy)]
pub struct End<'a> {
    pub occupant: &'a PodOnNode,
    pub seconds_left: f64,
    /// How far the estimate relies on the pod's time limit, from 0 to 1.
    pub trust: f64,
}

impl End<'_> {
    pub fn mean_trust(ends: impl IntoIterator<Item = Self>) -> f64 {
        let add = |(sum, count): (f64, f64), end: Self| (sum + end.trust, count + 1.0);
        let (sum, count) = ends.into_iter().fold((0.0, 0.0), add);
        sum / count.max(1.0)
    }
}

impl Availability<'_> {
    pub fn trust(&self) -> f64 {
        End::mean_trust(self.awaited.iter().copied())
    }
}

impl Cluster {
    /// When this many `pods` should fit on the node, or `None` if too little is expected to end.
    pub fn availability(
        &self,
        node: NodeId,
        requests: &Resources,
        pods: u64,
        now: Time,
    ) -> Option<Availability<'_>> {
        // Each resource that is short, what is needed of it, and what is missing.
        let mut short: SmallVec<[(&str, u64, u64); 4]> = SmallVec::new();
        for (name, amount, column) in self.listed(node, requests) {
            let (amount, free) = (amount.saturating_mul(pods), column?.free(node));
            if amount > free {
                short.push((name, amount, amount - free));
            }
        }
        let lack_after =
            |ended: &[PodId]| self.lack_of_devices(node, requests, pods, Scenario::After(ended));
        let (mut ended, mut lack_of_devices) = (Vec::new(), lack_after(&[]));
        let mut availability = Availability::default();
        if short.is_empty() && lack_of_devices == 0.0 {
            return Some(availability);
        }
        for end in self.ends(node, now) {
            let (mut lacking, mut helps) = (lack_of_devices, false);
            if lack_of_devices > 0.0 && self.holds_devices(node, end.occupant) {
                ended.push(end.occupant.pod);
                (lack_of_devices, helps) = (lack_after(&ended), true);
            }
            for (name, needed, missing) in short.iter_mut().filter(|it| it.2 > 0) {
                let freed = end.occupant.requests.plain_amount(name);
                lacking = lacking.max(*missing as f64 / *needed as f64);
                *missing = missing.saturating_sub(freed);
                helps |= freed > 0;
            }
            if helps {
                availability.wait_for(end, 1.0 - lacking);
            }
            if lack_of_devices == 0.0 && short.iter().all(|&(.., missing)| missing == 0) {
                return Some(availability);
            }
        }
        None
    }

    /// The transient pods that use something of which the node has too little for these requests.
    pub fn in_the_way<'a>(
        &'a self,
        node: NodeId,
        requests: &'a Resources,
    ) -> impl Iterator<Item = &'a PodOnNode> {
        let lacks_devices = self.lack_of_devices(node, requests, 1, Scenario::NOW) > 0.0;
        self.occupants(node).iter().filter(move |occupant| {
            let mut short = (self.listed(node, requests))
                .filter(|(_, amount, column)| column.is_some_and(|it| it.free(node) < *amount));
            occupant.transient
                && (short.any(|(name, ..)| occupant.requests.plain_amount(name) > 0)
                    || (lacks_devices && self.holds_devices(node, occupant)))
        })
    }

    /// Whether the node can take these requests now, and the `reserved` ones beside them once the
    /// `awaited` pods have ended.
    pub fn can_spare(
        &self,
        node: NodeId,
        requests: &Resources,
        reserved: &Resources,
        awaited: &[PodId],
    ) -> bool {
        let then = Scenario::After(awaited);
        // The pod gets the first devices that are free now, and not those that would suit the other.
        let leaves_devices = || {
            let grants = self.trial(node, Scenario::NOW)?.take(requests)?;
            let mut later = self.trial(node, then)?;
            later.insist(&grants);
            later.take(reserved)
        };
        self.listed_places(node, requests, then, &[(reserved, 1)]) > 0
            && (!self.uses_devices(node, requests) || leaves_devices().is_some())
    }

    fn holds_devices(&self, node: NodeId, occupant: &PodOnNode) -> bool {
        self.device_view(node).is_some_and(|device_view| device_view.is_held_by(occupant.pod))
    }

    /// The expected ends of the node's transient pods, soonest first.
    fn ends(&self, node: NodeId, now: Time) -> SmallVec<[End<'_>; 8]> {
        let mut ends = SmallVec::new();
        for occupant in self.occupants(node).iter().filter(|occupant| occupant.transient) {
            let (seconds_left, trust) = (occupant.run.seconds_left(now), occupant.run.trust(now));
            ends.push(End { occupant, seconds_left, trust });
        }
        ends.sort_by(|a: &End, b: &End| a.seconds_left.total_cmp(&b.seconds_left));
        ends
    }
}

impl<'a> Availability<'a> {
    fn wait_for(&mut self, end: End<'a>, idle_share: f64) {
        // Either may end last, so the later of two uncertain ends is later than both guesses.
        let (sooner, later) = (end.seconds_left.min(self.wait), end.seconds_left.max(self.wait));
        let doubt = (1.0 - end.trust) * sooner.powi(2) / (sooner + later).max(f64::MIN_POSITIVE);
        self.idle += idle_share * (later + doubt - self.wait);
        self.wait = later + doubt;
        self.awaited.push(end);
    }
}
