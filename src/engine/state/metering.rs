//! Keeping the runs that have ended until they are in the accounts.

use std::time::Duration;

use super::State;
use crate::engine::{
    cluster::NodeId,
    model::{Pod, PodId, Reading, Resources, Spell, Standing, Time},
    pool::PoolId,
    report,
};

impl State {
    /// Who has held which accelerators since the accounts were last brought up to date.
    pub fn read_meter(&self) -> Reading {
        let Some(meter) = &self.meter else { return Reading::default() };
        let is_counted = |pod: PodId| meter.ended.contains_key(&pod);
        let mut reading = report::metering::read(meter.until, is_counted, self.view());
        reading.spells.extend(meter.ended.values().flat_map(|(_, spells)| spells).cloned());
        reading
    }

    pub(super) fn forget_metered(&mut self, until: Time) {
        let meter = self.meter.get_or_insert_default();
        meter.until = until;
        meter.ended.retain(|_, (end, _)| until < *end);
    }

    /// The pod may have come and gone while Stowage was not looking.
    pub(super) fn meter_finished(&mut self, pod: &Pod, node: &str, end: Time) {
        if self.is_bound(pod.id) {
            self.meter_end(pod.id, end);
        } else if let Some(((pool, node), start)) =
            self.pool_selecting(pod).zip(self.cluster.id(node)).zip(pod.started)
        {
            let run = (pod.namespace.as_str(), &*pod.requests, pod.standing);
            let spells = self.spells(pool, node, run, [start, end], None);
            self.keep_ended(pod.id, end, spells);
        }
    }

    pub(super) fn meter_end(&mut self, id: PodId, end: Time) {
        let Some(meter) = &self.meter else { return };
        // Its end may be reported after that time was accounted for.
        let end = end.max(meter.until + Duration::from_millis(1));
        let spells = || {
            let (node, covered) = self.running.node_of(id).zip(self.running.covered(id))?;
            let occupant = self.cluster.occupants(node).iter().find(|it| it.pod == id)?;
            let view = self.in_pool(self.pool_named(&covered.policy.name)?);
            let lost = view.pool.evictions.runs.get(&id).and_then(|run| run.lost_at(end));
            let run = (covered.pod.namespace.as_str(), &*occupant.requests, view.standing(id));
            Some(self.spells(view.id, node, run, [covered.record.started, end], lost))
        };
        self.keep_ended(id, end, spells().unwrap_or_default());
    }

    fn spells(
        &self,
        pool: PoolId,
        node: NodeId,
        (namespace, requests, standing): (&str, &Resources, Option<Standing>),
        [start, end]: [Time; 2],
        lost: Option<Duration>,
    ) -> Vec<Spell> {
        let view = self.in_pool(pool);
        let spell = |(resource, devices): (&str, f64)| Spell {
            account: report::metering::account(namespace, resource, view.model_of(node), &view),
            devices,
            start,
            end,
            is_guaranteed: standing == Some(Standing::Guaranteed),
            lost_from: lost.map(|it| end.earlier_by(it).max(start)),
        };
        view.policy.pricing.accelerators(requests).map(spell).collect()
    }

    fn keep_ended(&mut self, id: PodId, end: Time, spells: Vec<Spell>) {
        if let Some(meter) = self.meter.as_mut().filter(|it| it.until < end && !spells.is_empty()) {
            meter.ended.entry(id).or_insert((end, spells));
        }
    }
}
