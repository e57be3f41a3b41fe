//! The state of the policies, for people.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::{Overview, PolicyState, WaitingPod};
use crate::{
    cli::{describe::Fields, out_of_use::OutOfUse},
    engine::{ResourceName, is_extended},
    human::{amount, count, figure, percent, printable, relative, span, table, whole},
    k8s::{
        crd::{FairShareStatus, ModeName, PlacementPolicyStatus, PolicyPhase, RoomStatus},
        quantity::parse_amount,
    },
    picture::{Liveness, NOT_RUNNING},
};

const ROWS_LISTED: usize = 10;
const BAR_LENGTH: usize = 10;

impl Overview {
    pub(super) fn text(&self, now: Timestamp) -> String {
        if self.scheduler == Liveness::NotRunning {
            return format!("{NOT_RUNNING}. `stowage queue` lists the jobs that wait for it.");
        }
        if self.policies.is_empty() && self.notes.is_empty() {
            return "There is no PlacementPolicy, so kube-scheduler places every pod alone.".into();
        }
        let policies = self.policies.iter().map(|policy| policy.text(now));
        policies.chain(self.notes.iter().cloned()).collect::<Vec<_>>().join("\n\n")
    }
}

impl PolicyState {
    fn text(&self, now: Timestamp) -> String {
        let mut parts = vec![self.fields(now).to_string()];
        let rooms: Vec<&RoomStatus> =
            self.status.room.iter().chain(&self.status.room_by_model).flatten().collect();
        parts.extend((!rooms.is_empty()).then(|| room(&rooms)));
        parts.extend(self.status.fair_share.as_ref().filter(|it| !it.teams.is_empty()).map(teams));
        parts.extend(self.status.fair_share.as_ref().and_then(guarantees));
        let (in_gangs, alone): (Vec<&WaitingPod>, Vec<&WaitingPod>) = self
            .waiting_pods
            .iter()
            .partition(|pod| pod.gang.as_ref().is_some_and(|it| it.present.is_some()));
        parts.extend((!in_gangs.is_empty()).then(|| waiting_gangs(&in_gangs, now)));
        parts.extend((!alone.is_empty()).then(|| waiting(&alone, now)));
        parts.join("\n")
    }

    fn fields(&self, now: Timestamp) -> Fields {
        let status = &self.status;
        let mut fields = Fields::default();
        let settings =
            status.algorithm.zip(status.mode).map(|(it, mode)| format!(" ({it}, {mode:?})"));
        fields.add("Policy", format_args!("{}{}", self.name, settings.unwrap_or_default()));
        fields.add_all("Warning", self.warnings());
        fields.add_all("Phase", status.phase.map(|it| format!("{it:?}: {}", meaning(it))));
        let epoch = status.epoch.iter().map(|it| {
            let (number, round, last) = (it.number, it.round, it.expected_arrivals);
            format!("{number}, at round {round} of {last}, with q1 {} and q2 {}", it.q1, it.q2)
        });
        fields.add_all("Epoch", epoch);
        fields.add_all("Guarantee", status.condition("PremisesHold").map(|it| &it.message));
        fields.add_all("Nodes", status.nodes.map(whole));
        fields.add_all("Draining", draining(status));
        OutOfUse::of(status).add_to(&mut fields, now);
        let running = status.running.zip(status.running_value);
        fields.add_all(
            "Running",
            running.map(|(pods, value)| {
                format!("{}, worth {} an hour", count(pods, "pod"), figure(value))
            }),
        );
        fields.add_all("Waiting", self.waiting());
        let gangs = status.gangs.iter().map(|it| {
            let [running, below_size, waiting, incomplete] = [it.running, it.below_size, it.waiting, it.incomplete].map(whole);
            format!("{running} running, {below_size} of them below their size; {waiting} waiting; {incomplete} incomplete")
        });
        fields.add_all("Gangs", gangs);
        let observed = status.observed.iter().map(|it| {
            let (placed, value) = (count(it.would_place, "pod"), figure(it.would_hold_value));
            format!(
                "Enforce would have placed {placed} at once and held {}, worth {value} an hour",
                whole(it.would_hold)
            )
        });
        fields.add_all("Observed", observed);
        let evicted = status.eviction.iter().map(|it| {
            let (pods, work) = (count(it.pods, "pod"), figure(it.lost_work));
            let kinds = [(it.taken_back, "taken back"), (it.paused, "paused"), (it.moved, "moved")];
            let kinds: String = kinds
                .into_iter()
                .filter_map(|(pods, kind)| Some(format!("; {} {kind}", whole(pods?))))
                .collect();
            let toll = format!(
                "{pods}, which had run unsaved for {work} hours times priced requests{kinds}"
            );
            match status.mode {
                Some(ModeName::Observe) => format!("nothing; Enforce would have evicted {toll}"),
                _ => format!("{toll}; {}", count(it.refusals, "refusal")),
            }
        });
        fields.add_all("Evicted", evicted);
        fields
    }

    /// The list of pods is read live, whereas the status is written at a limited rate.
    fn waiting(&self) -> Option<String> {
        let (reported, held) = self.status.waiting.zip(self.status.held)?;
        let listed = self.waiting_pods.len();
        Some(if listed as u64 > reported.unsigned_abs() {
            format!(
                "{} listed now; the other figures lag, and count {}",
                count(listed, "pod"),
                whole(reported)
            )
        } else {
            format!("{}, {} of them held", count(reported, "pod"), whole(held))
        })
    }

    fn warnings(&self) -> impl Iterator<Item = &str> {
        let lag = match self.status.observed_generation {
            None if self.is_hidden => None,
            None => Some("Stowage has not reported on this policy. See that it is running."),
            Some(_) if self.up_to_date => None,
            Some(_) => Some("The policy was edited since Stowage reported what follows."),
        };
        let fault = self.status.condition("Ready").filter(|it| it.reason != "InUse");
        let unmet = [
            "PodsPlaceable",
            "QueueWithinLimit",
            "EvictionAllowed",
            "GuaranteesHold",
            "NamesMatch",
        ]
        .map(|it| self.status.condition(it));
        let unmet = unmet.into_iter().flatten().filter(|it| it.status == "False");
        lag.into_iter().chain(fault.into_iter().chain(unmet).map(|it| it.message.as_str()))
    }
}

fn meaning(phase: PolicyPhase) -> &'static str {
    match phase {
        PolicyPhase::Open => "no room is kept for pods that are yet to come",
        PolicyPhase::Contended => "more is expected than fits",
        PolicyPhase::Idle => "the next pod starts an epoch",
        PolicyPhase::Sampling => "pods are observed, and wait for the epoch to end",
        PolicyPhase::Matching => "large pods are matched to empty nodes",
        PolicyPhase::Packing => "pods are packed as the LP says",
    }
}

fn draining(status: &PlacementPolicyStatus) -> Option<String> {
    let all = status.draining.filter(|it| *it > 0)?;
    let names = status.draining_nodes.as_deref().unwrap_or_default();
    let more = if all.unsigned_abs() > names.len() as u64 { " and more" } else { "" };
    Some(format!("{all}: {}{more}", names.join(", ")))
}

fn room(resources: &[&RoomStatus]) -> String {
    let mut rows = table(["RESOURCE", "USE", "USED", "FREE", "ALLOCATABLE", "STRANDED"]);
    for RoomStatus { resource, model, allocatable, free, kept, stranded } in resources {
        let [all, free, stranded] =
            [allocatable, free, stranded].map(|it| parse_amount(resource, it).unwrap_or(0));
        let kept = kept.as_ref().and_then(|kept| parse_amount(resource, kept).ok());
        let used = all.saturating_sub(free).saturating_sub(kept.unwrap_or(0));
        let share = used as f64 / all.max(1) as f64;
        let filled = (share * BAR_LENGTH as f64).round() as usize;
        rows.add_row([
            printable(
                &ResourceName { resource: resource.clone(), model: model.clone() }.to_string(),
            )
            .into(),
            format!("{}{} {}", "█".repeat(filled), "░".repeat(BAR_LENGTH - filled), percent(share)),
            amount(resource, used),
            amount(resource, free),
            amount(resource, all),
            if is_extended(resource) { amount(resource, stranded) } else { "-".into() },
        ]);
    }
    rows.trim_fmt() + "\n"
}

/// In the order of their turns.
fn teams(shares: &FairShareStatus) -> String {
    let rows = shares.teams.iter().map(|team| {
        let [weight, used, running] = [team.weight, team.used, team.running].map(figure);
        let (name, share) = (printable(&team.name).into(), percent(shares.share_of(team)));
        [name, weight, used, share, running, whole(team.waiting_jobs)]
    });
    listing(["TEAM", "WEIGHT", "USE", "SHARE OF USE", "RUNNING", "WAITING JOBS"], rows.collect())
}

/// `None` if the policy has no guarantees or limits.
fn guarantees(shares: &FairShareStatus) -> Option<String> {
    let all = shares
        .teams
        .iter()
        .flat_map(|team| team.resources.iter().flatten().map(move |it| (team, it)));
    let rows = all.map(|(team, it)| {
        let [guarantee, limit] = [&it.guarantee, &it.limit].map(|it| it.as_deref().unwrap_or("-"));
        [&*team.name, &it.name, guarantee, &it.held, &it.borrowed, limit]
            .map(|it| printable(it).into())
    });
    let mut rows: Vec<[String; 6]> = rows.collect();
    rows.sort();
    (!rows.is_empty())
        .then(|| listing(["TEAM", "RESOURCE", "GUARANTEE", "HELD", "BORROWED", "LIMIT"], rows))
}

/// Each gang is shown by the first of its pods.
fn waiting_gangs(pods: &[&WaitingPod], now: Timestamp) -> String {
    let mut seen = BTreeSet::new();
    let members = pods.iter().filter_map(|pod| Some((pod, pod.gang.as_ref()?)));
    let firsts = members.filter(|(pod, gang)| seen.insert((&pod.namespace, &gang.name)));
    let rows = firsts.map(|(pod, gang)| {
        let [name, reason, age, deadline, start] = cells(pod, &gang.name, now);
        [name, gang.members(), reason, whole(gang.reserved_nodes), age, deadline, start]
    });
    listing(
        ["WAITING GANG", "MEMBERS", "REASON", "RESERVED NODES", "AGE", "DEADLINE", "SHOULD START"],
        rows.collect(),
    )
}

fn waiting(pods: &[&WaitingPod], now: Timestamp) -> String {
    let rows = pods.iter().map(|pod| cells(pod, &pod.name, now));
    listing(["WAITING POD", "REASON", "AGE", "DEADLINE", "SHOULD START"], rows.collect())
}

fn cells(pod: &WaitingPod, name: &str, now: Timestamp) -> [String; 5] {
    [
        printable(&format!("{}/{name}", pod.namespace)).into(),
        pod.reason.into(),
        pod.created.map_or("-".into(), |it| span((now.as_second() - it.as_second()) as f64)),
        pod.deadline.map_or("-".into(), |it| relative(it, now)),
        pod.expected_start.map_or("-".into(), |it| it.briefly(now)),
    ]
}

fn listing<const N: usize>(headings: [&str; N], all: Vec<[String; N]>) -> String {
    let (mut rows, length) = (table(headings), all.len());
    rows.add_rows(all.into_iter().take(ROWS_LISTED));
    match length.saturating_sub(ROWS_LISTED) {
        0 => rows.trim_fmt() + "\n",
        more => format!("{}\nand {} more, which -o json lists\n", rows.trim_fmt(), whole(more)),
    }
}
