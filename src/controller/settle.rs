//! Keeps the engine's verdicts current: after every change, at every timer and after every solve.

use std::{
    convert::Infallible,
    future::pending,
    panic::resume_unwind,
    time::{Duration, Instant},
};

use tokio::{task::JoinSet, time::sleep};
use tracing::{debug, warn};

use super::{Context, event::PodEvent, write::Write};
use crate::{
    engine::{Event, Output, SolveRequest, SolveResult, StatusUpdate, Time},
    live::time_until,
};

/// A solve that takes longer fails, and verdicts go on following the last plan.
const SOLVE_WITHIN: Duration = Duration::from_secs(10);

/// Reasons that have stopped being true are corrected this often, and each correction puts off the
/// next review a little, so that a busy pool spends at most 20 writes a second on them.
const REVIEW_EVERY: Duration = Duration::from_secs(5);
const PAUSE_PER_CORRECTION: Duration = Duration::from_millis(50);
/// One change can outdate a whole queue's reasons, whose writes would then fill the memory.
pub const MOST_CORRECTIONS: usize = 2000;
/// Reviews of a long queue are spread out, to take no more than a twentieth of the time.
const REST: u32 = 20;

pub async fn run(context: &Context) -> Infallible {
    let mut under_way = JoinSet::new();
    loop {
        let (output, jobs, timer) = context.engine.settle(|engine| {
            context.backlog.note(engine.state().backlog());
            let mut output = engine.take_output();
            engine.estimate_starts(&mut output.updates);
            (output, engine.take_solves(), engine.state().next_timer())
        });
        let Output {
            updates,
            evictions,
            ignored,
            standings,
            below_size,
            avoided_nodes,
            wanted_kinds,
        } = output;
        context.demand.ask_for(wanted_kinds);
        for eviction in evictions {
            context.evictions.post(eviction);
        }
        for node in avoided_nodes {
            let event = PodEvent::node_avoided(&node);
            warn!(node = node.name, "{}", event.message);
            context.outbox.post(Write::Event(event));
        }
        for (pod, fields) in ignored {
            context.outbox.post(Write::Event(PodEvent::unsupported(pod, &fields)));
        }
        for (pod, standing) in standings {
            context.outbox.post(Write::Standing(pod, standing));
        }
        for warning in below_size {
            context.outbox.post(Write::Event(PodEvent::below_size(warning)));
        }
        for (pod, cause) in context.engine.take_uncounted() {
            context.outbox.post(Write::Event(PodEvent::devices_not_counted(pod, &cause)));
        }
        for job in jobs {
            under_way.spawn_blocking(|| solve(job, SOLVE_WITHIN));
        }
        publish(context, updates);
        tokio::select! {
            () = context.engine.changed() => {}
            () = ring(timer) => {}
            Some(joined) = under_way.join_next() => {
                let (solved, took) = joined.unwrap_or_else(|error| resume_unwind(error.into_panic()));
                finish(context, solved, took);
            }
        }
    }
}

pub async fn review_reasons(context: &Context) -> Infallible {
    loop {
        let start = Instant::now();
        let corrections = context.engine.update(|engine| {
            let mut updates = engine.review_reasons(MOST_CORRECTIONS);
            engine.estimate_starts(&mut updates);
            updates
        });
        let pause = REVIEW_EVERY.max(start.elapsed() * REST)
            + PAUSE_PER_CORRECTION.mul_f64(corrections.len() as f64);
        publish(context, corrections);
        sleep(pause).await;
    }
}

fn publish(context: &Context, updates: Vec<StatusUpdate>) {
    for update in updates {
        let (namespace, pod) = (&update.pod.namespace, &update.pod.name);
        debug!(namespace, pod, status = ?update.status, "new verdict");
        for event in
            [PodEvent::explaining(&update), PodEvent::expected_start(&update)].into_iter().flatten()
        {
            context.outbox.post(Write::Event(event));
        }
        context.outbox.post(Write::Condition(Box::new(update)));
    }
}

pub fn solve(job: SolveRequest, within: Duration) -> (SolveResult, Duration) {
    let start = Instant::now();
    (job.run(Some(within)), start.elapsed())
}

pub fn finish(context: &Context, solved: SolveResult, took: Duration) {
    let failure = solved.failure();
    if let Some(error) = &failure {
        warn!(policy = solved.policy, ?took, error, "a solve failed");
    }
    context.metrics.count_solve(&solved.policy, failure.is_some(), took);
    context.engine.with(|engine| engine.apply(Event::Solved(solved)));
}

async fn ring(timer: Option<Time>) {
    match timer {
        // At least a tick of the engine's clock, so that this can never spin.
        Some(timer) => sleep(time_until(timer).max(Duration::from_millis(1))).await,
        None => pending().await,
    }
}
