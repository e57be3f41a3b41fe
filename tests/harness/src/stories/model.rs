//! Where a story's pod could run. Each story's run without Stowage checks this against the real
//! filters: kube-scheduler must bind a pod exactly when it says that there is a node.

use super::story::{Part, Quirk, Rule, Story, ZONES};

#[derive(Clone)]
pub struct Model<'a> {
    pub story: &'a Story,
    /// Each running pod, and its node.
    pub running: Vec<(usize, usize)>,
    /// The members that were lost, each with the node on which its GPUs may still be kept.
    pub lost: Vec<(usize, usize)>,
    pub has_late_volumes: bool,
}

impl Model<'_> {
    pub fn can_run(&self, pod: usize, node: usize) -> bool {
        let (part, machine) = (&self.story.pods[pod], &self.story.nodes[node]);
        let is_barred = matches!(machine.quirk, Some(Quirk::Cordoned | Quirk::Tainted));
        self.has_gpus_for(pod, node)
            && (!is_barred || part.rule == Rule::ToleratesAll)
            && self.follows_rule(part, node)
            && !self.on_node(node).any(|other| other.rule == Rule::AvoidsAppOnNode(part.app))
            && !self
                .in_zone(machine.zone)
                .any(|other| other.rule == Rule::AvoidsAppInZone(part.app))
    }

    /// Whether these pods could all run on nodes that are `open`, wherever kube-scheduler puts the
    /// first ones, and in whichever order it comes to them.
    pub fn are_sure_to_run(&self, pods: &[usize], open: &dyn Fn(usize) -> bool) -> bool {
        pods.iter().all(|&first| {
            let rest: Vec<usize> = pods.iter().copied().filter(|&pod| pod != first).collect();
            let mut nodes = (0..self.story.nodes.len())
                .filter(|&it| open(it) && self.can_run(first, it))
                .peekable();
            nodes.peek().is_some()
                && nodes.all(|node| {
                    let mut after = self.clone();
                    after.running.push((first, node));
                    after.are_sure_to_run(&rest, open)
                })
        })
    }

    /// Whether a job could have run in this state, and could `later` too but for the GPUs that these
    /// pods have taken since.
    pub fn was_overtaken(&self, job: &[usize], takers: &[(usize, usize)], later: &Self) -> bool {
        let mut without = later.clone();
        without.running.retain(|it| !takers.contains(it));
        if let [pod] = *job {
            let is_lost = |node| {
                self.can_run(pod, node)
                    && without.can_run(pod, node)
                    && !later.has_gpus_for(pod, node)
            };
            return takers.iter().any(|&(_, node)| is_lost(node));
        }
        // Only the GPUs count, and not the takers' rules.
        let mut short = without.clone();
        short.lost.extend(takers);
        let could_run = |model: &Self| model.are_sure_to_run(job, &|_| true);
        could_run(self) && could_run(&without) && !could_run(&short)
    }

    pub fn has_gpus_for(&self, pod: usize, node: usize) -> bool {
        let takers = self.running.iter().chain(&self.lost).filter(|it| it.1 == node);
        let used: u64 = takers.map(|&(other, _)| self.story.pods[other].gpus).sum();
        used + self.story.pods[pod].gpus <= self.story.nodes[node].gpus
    }

    pub fn follows_rule(&self, part: &Part, node: usize) -> bool {
        let zone = self.story.nodes[node].zone;
        let count = |app: usize, zone: usize| self.in_zone(zone).filter(|it| it.app == app).count();
        match part.rule {
            Rule::None | Rule::PrefersZone(_) | Rule::ToleratesAll => true,
            Rule::SelectsZone(only) | Rule::LabelledVolume(only) => zone == only,
            Rule::NamesNode(only) | Rule::LocalVolume(only) => node == only,
            Rule::HostPort => self.on_node(node).all(|other| other.rule != Rule::HostPort),
            Rule::AvoidsAppOnNode(app) => self.on_node(node).all(|other| other.app != app),
            Rule::AvoidsAppInZone(app) => count(app, zone) == 0,
            // The first of a group that seeks its own kind may go anywhere.
            Rule::SeeksAppInZone(app) => {
                count(app, zone) > 0
                    || (app == part.app && (0..ZONES).all(|it| count(app, it) == 0))
            }
            Rule::SpreadsOverZones => {
                (0..ZONES).all(|it| count(part.app, zone) <= count(part.app, it))
            }
            Rule::ZonalVolume(only) => {
                zone == only
                    && !self.on_node(node).any(|it| matches!(it.rule, Rule::ZonalVolume(_)))
            }
            Rule::ExclusiveVolume => {
                self.parts(|_| true).all(|it| it.rule != Rule::ExclusiveVolume)
            }
            Rule::MissingVolume => false,
            Rule::LateVolume => self.has_late_volumes,
            Rule::ClaimsDevice | Rule::RequestsDevice | Rule::NeedsFeature => node == 0,
        }
    }

    fn on_node(&self, node: usize) -> impl Iterator<Item = &Part> {
        self.parts(move |own| own == node)
    }

    fn in_zone(&self, zone: usize) -> impl Iterator<Item = &Part> {
        self.parts(move |node| self.story.nodes[node].zone == zone)
    }

    fn parts(&self, is_on: impl Fn(usize) -> bool) -> impl Iterator<Item = &Part> {
        let running = self.running.iter().filter(move |(_, node)| is_on(*node));
        running.map(|&(pod, _)| &self.story.pods[pod])
    }
}
