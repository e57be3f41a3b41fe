//! Required pod affinity among the members of one gang. It says which of them have to share a
//! domain, and in which order kube-scheduler can accept them.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::{
    jobs::job::Following,
    model::{Affinity, Cell, GroupId, Pod, PodId},
};

/// Each term is matched against every member, so any more are learnt from refusals.
const MOST_TERMS: usize = 64;

#[derive(Debug, Default)]
pub struct Ties {
    pub cells: BTreeMap<PodId, Cell>,
    pub followings: Vec<Following>,
}

impl Ties {
    /// Members whose labels name their cell keep that.
    pub fn among(members: &[&Pod]) -> Self {
        let mut seekers: BTreeMap<&Affinity, BTreeSet<PodId>> = BTreeMap::new();
        for pod in members
            .iter()
            .filter(|pod| pod.gang_refs.iter().all(|gang_refs| gang_refs.cell.is_none()))
        {
            for term in &pod.affinities {
                seekers.entry(term).or_default().insert(pod.id);
            }
        }
        let mut ties = Self::default();
        for (term, seekers) in seekers.into_iter().take(MOST_TERMS) {
            let sought = members.iter().filter(|pod| term.pods.matches(&pod.labels));
            let sought: BTreeSet<PodId> = sought.map(|pod| pod.id).collect();
            if sought.is_empty() {
                continue;
            }
            ties.join(term, &(&seekers | &sought));
            // The first of some pods that seek their own kind may go anywhere.
            let followers = &seekers - &sought;
            if !followers.is_empty() {
                ties.followings.push(Following { followers, sought: sought.into_iter().collect() });
            }
        }
        ties
    }

    fn join(&mut self, term: &Affinity, members: &BTreeSet<PodId>) {
        let mut known = members.iter().filter_map(|member| self.cells.get(member));
        let cell = known.find(|cell| cell.label == term.label).cloned().unwrap_or_else(|| Cell {
            id: GroupId::of(&(&term.pods, &term.label)),
            label: term.label.clone(),
            is_exclusive: false,
        });
        for &member in members {
            self.cells.entry(member).or_insert_with(|| cell.clone());
        }
    }
}
