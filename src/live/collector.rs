//! The metrics that are read from the engine at each scrape.

use std::{fmt, sync::Arc};

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, NoLabelSet},
    metrics::MetricType,
};

use super::{LiveEngine, now};
use crate::engine::{CPU, RoomSummary, Summary, TeamAmount, TeamSummary, WAIT_BOUNDS};

type Reading<T = Summary> = fn(&T) -> f64;

const GAUGES: [(&str, &str, Reading); 10] = [
    ("waiting_pods", "Pods that have not started.", |it| it.waiting as f64),
    ("held_pods", "Pods that are held although they fit.", |it| it.held as f64),
    ("overdue_pods", "Pods that fit and are past their deadline.", |it| it.overdue as f64),
    ("unplaceable_pods", "Pods that could run on none of the policy's nodes.", |it| {
        it.unplaceable as f64
    }),
    ("draining_nodes", "Nodes reserved for a waiting pod or gang.", |it| it.draining.len() as f64),
    ("avoided_nodes", "Nodes that are sent no pods, because pods fail there.", |it| {
        it.avoided.len() as f64
    }),
    ("gangs_below_size", "Running gangs that have lacked a member for some time.", |it| {
        it.gangs.below_size as f64
    }),
    ("running_value", "The hourly value of the running pods.", |it| it.running_value),
    ("oldest_wait_seconds", "The longest wait of a pod that lacks only its turn.", |it| {
        it.oldest_wait.map_or(0.0, |since| now().seconds_since(since))
    }),
    ("oldest_hold_seconds", "The age of the longest hold.", |it| {
        it.oldest_hold.map_or(0.0, |since| now().seconds_since(since))
    }),
];

const COUNTERS: [(&str, &str, Reading); 8] = [
    ("evicted_pods", "Pods that were evicted, on any grounds.", |it| {
        it.counters.evicted.pods as f64
    }),
    ("taken_back_pods", "Pods that were evicted for a guarantee.", |it| {
        it.counters.evicted.taken_back as f64
    }),
    ("paused_pods", "Pods that were evicted to resume from a checkpoint later.", |it| {
        it.counters.evicted.paused as f64
    }),
    ("moved_pods", "Pods that were evicted to resume on another node at once.", |it| {
        it.counters.evicted.moved as f64
    }),
    ("lost_work", "Priced requests times hours that evicted pods had run and not saved.", |it| {
        it.counters.evicted.work
    }),
    ("refused_evictions", "Evictions that were refused, as by a disruption budget.", |it| {
        it.counters.evictions_refused as f64
    }),
    ("would_evict_pods", "Pods that Observe mode would have evicted.", |it| {
        it.counters.would_evict.pods as f64
    }),
    ("would_lose_work", "Priced requests times hours that those pods had run.", |it| {
        it.counters.would_evict.work
    }),
];

const TEAM_GAUGES: [(&str, &str, Reading<TeamSummary>); 5] = [
    (
        "team_waits_within_guarantee",
        "Whether a job waits although it is within its team's guarantee.",
        |it| it.waits_within_guarantee.into(),
    ),
    ("team_weight", "The team's weight in the policy.", |it| it.weight),
    ("team_use", "The fading mean over time of the team's priced requests.", |it| it.used),
    ("team_running", "The priced requests of the team's running pods.", |it| it.held),
    ("team_waiting_jobs", "The team's jobs in the queue.", |it| it.waiting_jobs as f64),
];

#[derive(Debug)]
pub struct EngineCollector(pub Arc<LiveEngine>);

impl Collector for EngineCollector {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let help = "Whether this replica has read the whole cluster.";
        (encoder.encode_descriptor("ready", help, None, MetricType::Gauge)?)
            .encode_gauge(&i64::from(self.0.is_synced()))?;

        let summaries = self.0.with(|engine| engine.summaries());
        for (name, help, read) in GAUGES {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
            for summary in &summaries {
                let labels = [("policy", summary.policy.name.as_str())];
                family.encode_family(&labels)?.encode_gauge(&read(summary))?;
            }
        }
        for (name, help, read) in COUNTERS {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
            for summary in &summaries {
                let labels = [("policy", summary.policy.name.as_str())];
                (family.encode_family(&labels)?)
                    .encode_counter::<NoLabelSet, _, f64>(&read(summary), None)?;
            }
        }
        encode_teams(&mut encoder, &summaries)?;
        encode_team_amounts(&mut encoder, &summaries)?;
        encode_verdicts(&mut encoder, &summaries)?;
        encode_gangs(&mut encoder, &summaries)?;
        encode_waits(&mut encoder, &summaries)?;
        let help = "Room on the policy's nodes, in cores, bytes or units.";
        encode_room(&mut encoder, &summaries, ("room", help), |it| &it.room)?;
        let help = "Room for accelerators on the policy's nodes of each model.";
        encode_room(&mut encoder, &summaries, ("model_room", help), |it| &it.room_by_model)
    }
}

fn encode_teams(encoder: &mut DescriptorEncoder, summaries: &[Summary]) -> fmt::Result {
    for (name, help, read) in TEAM_GAUGES {
        let mut family = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
        for Summary { policy, teams, .. } in summaries {
            for team in teams {
                let labels = [("policy", policy.name.as_str()), ("team", &team.name)];
                family.encode_family(&labels)?.encode_gauge(&read(team))?;
            }
        }
    }
    Ok(())
}

fn encode_team_amounts(encoder: &mut DescriptorEncoder, summaries: &[Summary]) -> fmt::Result {
    let help =
        "What the team is guaranteed, may use, holds and has borrowed, in cores, bytes or units.";
    let mut family = encoder.encode_descriptor("team_resources", help, None, MetricType::Gauge)?;
    let teams =
        summaries.iter().flat_map(|it| it.teams.iter().map(|team| (&*it.policy.name, team)));
    for (policy, team) in teams {
        for TeamAmount { name, guarantee, limit, held, borrowed } in &team.amounts {
            let states = [
                ("guarantee", *guarantee),
                ("limit", *limit),
                ("held", Some(*held)),
                ("borrowed", Some(*borrowed)),
            ];
            for (state, amount) in states.into_iter().filter_map(|(state, it)| Some((state, it?))) {
                let labels = [
                    ("policy", policy),
                    ("team", &team.name),
                    ("resource", &name.resource),
                    ("model", name.model.as_deref().unwrap_or_default()),
                    ("state", state),
                ];
                family
                    .encode_family(&labels)?
                    .encode_gauge(&in_base_units(&name.resource, amount))?;
            }
        }
    }
    Ok(())
}

fn in_base_units(resource: &str, amount: f64) -> f64 {
    if resource == CPU { amount / 1000.0 } else { amount }
}

fn encode_verdicts(encoder: &mut DescriptorEncoder, summaries: &[Summary]) -> fmt::Result {
    let help = "Answers to filter, and the holds that Observe mode left out.";
    let mut family = encoder.encode_descriptor("verdicts", help, None, MetricType::Counter)?;
    for Summary { policy, counters, .. } in summaries {
        for (verdict, count) in [
            ("place", counters.placed),
            ("hold", counters.held),
            ("pass", counters.passed),
            ("would_hold", counters.would_hold),
        ] {
            let labels = [("policy", policy.name.as_str()), ("verdict", verdict)];
            family.encode_family(&labels)?.encode_counter::<NoLabelSet, _, u64>(&count, None)?;
        }
    }
    Ok(())
}

fn encode_waits(encoder: &mut DescriptorEncoder, summaries: &[Summary]) -> fmt::Result {
    let help = "How long the pods that have started had waited.";
    let mut family =
        encoder.encode_descriptor("wait_seconds", help, None, MetricType::Histogram)?;
    for Summary { policy, counters, .. } in summaries {
        let (labels, waits) = ([("policy", policy.name.as_str())], counters.waits);
        let buckets: Vec<(f64, u64)> = WAIT_BOUNDS.into_iter().zip(waits.counts).collect();
        family.encode_family(&labels)?.encode_histogram::<NoLabelSet>(
            waits.seconds,
            waits.counts.iter().sum(),
            &buckets,
            None,
        )?;
    }
    Ok(())
}

fn encode_gangs(encoder: &mut DescriptorEncoder, summaries: &[Summary]) -> fmt::Result {
    let help = "Gangs that lack members or a usable size, that wait whole, or that run.";
    let mut family = encoder.encode_descriptor("gangs", help, None, MetricType::Gauge)?;
    for Summary { policy, gangs, .. } in summaries {
        for (state, count) in [
            ("incomplete", gangs.incomplete),
            ("waiting", gangs.waiting),
            ("running", gangs.running),
        ] {
            let labels = [("policy", policy.name.as_str()), ("state", state)];
            family.encode_family(&labels)?.encode_gauge(&(count as f64))?;
        }
    }
    Ok(())
}

fn encode_room(
    encoder: &mut DescriptorEncoder,
    summaries: &[Summary],
    (name, help): (&str, &str),
    rooms: fn(&Summary) -> &Vec<RoomSummary>,
) -> fmt::Result {
    let mut family = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
    for summary in summaries {
        for room in rooms(summary) {
            for (state, amount) in [
                ("allocatable", room.allocatable),
                ("free", room.free),
                ("kept", room.kept),
                ("stranded", room.stranded),
                ("reserved", room.reserved),
            ] {
                let mut labels = vec![
                    ("policy", &*summary.policy.name),
                    ("resource", &room.resource),
                    ("state", state),
                ];
                labels.extend(room.model.as_deref().map(|model| ("model", model)));
                family
                    .encode_family(&labels)?
                    .encode_gauge(&in_base_units(&room.resource, amount as f64))?;
            }
        }
    }
    Ok(())
}
