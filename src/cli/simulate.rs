use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow};
use serde::Serialize;

use super::{
    failure::misuse,
    files,
    output::{Format, progress_bar},
};
use crate::{
    engine::{Checkpoints, Policy},
    k8s::{
        crd::{AlgorithmName, PausingSpec, PlacementPolicy, PlacementPolicySpec, SamplingSpec},
        parse_duration,
    },
    policy_file::PolicyFile,
    simulate::{
        self, Checkpointing, Comparison, Model, Pooling, ReservationCost, Sweep, Synthetic, Tuned,
        policy_text, pooling_text, text,
    },
    trace::{self, Reading, Trace},
};

const EXAMPLES: &str = "\
Examples:
  stowage simulate
  stowage simulate --nodes nodes.csv --pods pods.csv --report report.html
  stowage simulate --pods sacct.txt --report report.html
  stowage simulate --pods sacct.txt --pooling > policy.yaml
  stowage simulate --pods sacct.txt --tune > policy.yaml
  stowage simulate --nodes nodes.json --pods pods.json --load 1.3 -o json
  stowage simulate --synthetic burst --algorithm VGAP --q1 0.3 --q2 0.5";

/// Replay a workload through Stowage and through kube-scheduler, and compare them
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag")]
pub struct Args {
    /// The nodes: CSV, kubectl's JSON or YAML, or the output of sinfo or scontrol; - is standard input [default: those that --pods shows]
    #[arg(long, value_name = "FILE", requires = "pods", help_heading = "Workload")]
    nodes: Option<PathBuf>,
    /// The pods: CSV, kubectl's JSON or YAML, manifests, sacct's output or SWF; - is standard input
    #[arg(long, value_name = "FILE", help_heading = "Workload")]
    pods: Option<PathBuf>,
    /// The priority of each priority class or Slurm QOS, such as batch=0,production=1000
    #[arg(long, value_name = "CLASS=NUMBER", value_delimiter = ',', value_parser = class_priority, requires = "pods", help_heading = "Workload")]
    priorities: Vec<(String, i32)>,
    /// Let pods use any model of GPU, and not only the one that they ran on
    #[arg(long, requires = "pods", help_heading = "Workload")]
    any_model: bool,
    /// Suppose that jobs save their work this often, such as 30m, or with 0s when told to stop, and let the policy pause them
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, help_heading = "Workload")]
    checkpoint_interval: Option<Duration>,
    /// How long such a job takes to load its saved work [default: 5m]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, requires = "checkpoint_interval", help_heading = "Workload")]
    restart_cost: Option<Duration>,
    /// A generated workload, in place of files [default: production]
    #[arg(long, value_name = "KIND", conflicts_with = "pods", help_heading = "Workload")]
    synthetic: Option<Synthetic>,
    /// Draw pods from the workload until they ask for this multiple of the scarcest resource
    #[arg(long, value_parser = load, help_heading = "Workload")]
    load: Option<f64>,
    /// The same files and seed give the same result
    #[arg(long, default_value_t = 1, help_heading = "Workload")]
    seed: u64,
    /// How many replays the ranges draw on [default: from 8 for a short trace to 1 for a long one]
    #[arg(long, value_name = "NUMBER", value_parser = clap::value_parser!(u8).range(1..), help_heading = "Workload")]
    replays: Option<u8>,

    /// One or more placement policies, and any node reservations [default: an empty one]
    #[arg(long, value_name = "FILE", help_heading = "Policy")]
    policy: Option<PathBuf>,
    /// Adaptive, VGAP, ZeroOneVGAP or VMKP, in place of the policy's
    #[arg(long, value_parser = algorithm, help_heading = "Policy")]
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    algorithm: Option<AlgorithmName>,
    /// The share of an epoch that is only observed
    #[arg(long, help_heading = "Policy")]
    q1: Option<f64>,
    /// The share of an epoch after which the LP takes over
    #[arg(long, help_heading = "Policy")]
    q2: Option<f64>,
    /// Also try a grid of q1 and q2, for the policy's algorithm or else VGAP
    #[arg(long, help_heading = "Policy")]
    sweep: bool,
    /// Try other settings on the first part of the workload, confirm the best on the rest, and print the policy
    #[arg(long, conflicts_with = "sweep", help_heading = "Policy")]
    tune: bool,

    /// Show each team's wait on its own nodes and on all together, and print a policy with guarantees
    #[arg(long, conflicts_with_all = ["sweep", "tune"], help_heading = "Policy")]
    pooling: bool,
    /// What the answer compares Stowage with [default: the model that does best]
    #[arg(long, value_name = "MODEL", value_enum, ignore_case = true, help_heading = "Output")]
    baseline: Option<Model>,
    /// The form of the result
    #[arg(short, long, value_enum, default_value_t, help_heading = "Output")]
    output: Format,
    /// Write where and when Stowage started each pod, as CSV
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    placements: Option<PathBuf>,
    /// Write a self-contained page with charts
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
    /// Write the workload as nodes.csv and pods.csv, with each pod's value under the policy
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    save_trace: Option<PathBuf>,
}

#[derive(Debug, Serialize)]
struct Findings {
    #[serde(flatten)]
    comparison: Comparison,
    #[serde(skip_serializing_if = "Option::is_none")]
    sweep: Option<Sweep>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tuned: Option<Tuned>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pooling: Option<Pooling>,
    #[serde(skip_serializing_if = "Option::is_none")]
    checkpointing: Option<Checkpointing>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    reservations: Vec<ReservationCost>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.check_inputs()?;
        self.check_outputs()?;
        let file = self.policy.as_deref().map(PolicyFile::read).transpose()?;
        let mut written = self.policies(file.as_ref());
        if (self.sweep || self.tune || self.pooling) && written.len() > 1 {
            return Err(misuse("--sweep, --tune and --pooling take a file with one policy"));
        }
        let mut policies: Vec<Policy> =
            written.iter().map(checked).collect::<Result<_>>().map_err(misuse)?;
        let mut trace = self.trace(&policies)?;
        if let Some(file) = &file {
            file.check_resources(&trace)?;
            trace.windows = file.windows(trace.origin);
        }

        let mut checkpointing = None;
        if let Some(interval) = self.checkpoint_interval {
            let checkpoints = Checkpoints {
                interval,
                restart: self.restart_cost.unwrap_or(Checkpoints::USUAL_RESTART),
            };
            for policy in &mut written {
                policy.spec.pausing = Some(PausingSpec {});
            }
            let pausing = written.iter().map(checked).collect::<Result<_>>().map_err(misuse)?;
            checkpointing =
                Some(Checkpointing::suppose(&mut trace, &policies, checkpoints, self.seed));
            policies = pausing;
        }
        let mut pooling = None;
        if self.pooling {
            let (found, together) = simulate::pool(&trace, &written[0], self.seed)?;
            (trace, policies, pooling) = (together, vec![checked(&found.policy)?], Some(found));
        }
        let mut comparison = self.compare(&trace, &policies)?;
        let tuned = match self.tune {
            false => None,
            true if comparison.answer.is_unmatched() => {
                Some(simulate::untuned(&trace, &written[0]))
            }
            true => Some(with_progress("Tuning", |it| {
                simulate::tune(&trace, &written[0], self.seed, it)
            })??),
        };
        if let Some(tuned) = tuned.as_ref().filter(|it| it.is_confirmed) {
            policies = vec![checked(&tuned.policy)?];
            comparison = self.compare(&trace, &policies)?;
        }
        // After pooling, the waits have changed for two causes.
        let note = checkpointing
            .as_ref()
            .filter(|_| !self.pooling)
            .map(|it| it.note(&comparison.job_waits[0]));
        comparison.notes.extend(note);
        let reservations = ReservationCost::of_all(&trace, &policies, self.seed);
        comparison.notes.extend(reservations.iter().map(|it| it.note(&comparison.main_resource)));
        let sweep =
            || with_progress("Sweeping", |it| simulate::sweep(&trace, &written[0], self.seed, it));
        let sweep = self.sweep.then(sweep).transpose()?.transpose()?;

        if let Some(folder) = &self.save_trace {
            simulate::with_values(&trace, &policies).save(folder)?;
        }
        if let Some(path) = &self.placements {
            files::write(path, &comparison.placements_csv()?)?;
        }
        if let Some(path) = &self.report {
            files::write(
                path,
                simulate::html(&comparison, sweep.as_ref(), pooling.as_ref()).as_bytes(),
            )?;
        }
        let best = sweep.as_ref().map(|it| &it.policy).or(tuned.as_ref().map(|it| &it.policy));
        let best = best
            .or(pooling.as_ref().map(|it| &it.policy))
            .map(serde_saphyr::to_string)
            .transpose()?
            .unwrap_or_default();
        self.output.print(
            &Findings { comparison, sweep, tuned, pooling, checkpointing, reservations },
            |findings| match findings {
                Findings { comparison, pooling: Some(pooling), .. } => {
                    pooling_text::pooling(pooling, comparison, &best)
                }
                Findings { comparison, tuned: Some(tuned), .. } => {
                    policy_text::tuned(tuned, comparison, &best)
                }
                Findings { comparison, sweep: Some(sweep), .. } => {
                    format!(
                        "{}\n\n{}",
                        text::comparison(comparison),
                        policy_text::sweep(sweep, &best)
                    )
                }
                Findings { comparison, .. } => text::comparison(comparison),
            },
        )
    }

    fn compare(&self, trace: &Trace, policies: &[Policy]) -> Result<Comparison> {
        let replays = self.replays.map_or_else(|| simulate::usual_replays(trace), usize::from);
        let bar = progress_bar("Replaying", replays * trace.waiting().count())?;
        Ok(simulate::compare(trace, policies, self.seed, replays, self.baseline, &|| bar.inc(1)))
    }

    fn check_inputs(&self) -> Result<()> {
        let is_piped =
            |file: &Option<PathBuf>| file.as_deref().is_some_and(trace::is_standard_input);
        if is_piped(&self.policy) && (is_piped(&self.nodes) || is_piped(&self.pods)) {
            return Err(misuse("standard input can hold the policy or the workload, not both"));
        }
        Ok(())
    }

    fn check_outputs(&self) -> Result<()> {
        let named = || [&self.placements, &self.report].into_iter().flatten();
        named().try_for_each(|file| files::check_folder_of(file))?;
        let saved = self.save_trace.as_deref().map(Trace::files_in);
        let inputs = [&self.nodes, &self.pods, &self.policy].into_iter().flatten();
        files::check_distinct(inputs, named().chain(saved.iter().flatten()))
    }

    fn trace(&self, policies: &[Policy]) -> Result<Trace> {
        let reading = Reading {
            ignored: policies.iter().flat_map(|it| it.ignored_resources.clone()).collect(),
            priorities: self.priorities.iter().cloned().collect(),
        };
        let mut trace = match &self.pods {
            Some(pods) => trace::read_with(self.nodes.as_deref(), pods, &reading)?,
            None => self.synthetic.unwrap_or_default().trace(self.seed),
        };
        if self.any_model {
            trace.free_models();
        }
        match self.load {
            Some(load) => trace.drawn_to_load(load, self.seed).context("--load"),
            None => Ok(trace),
        }
    }

    /// The policies, with the flags laid over them.
    fn policies(&self, file: Option<&PolicyFile>) -> Vec<PlacementPolicy> {
        let mut policies: Vec<PlacementPolicy> =
            file.iter().flat_map(|it| it.policies()).cloned().collect();
        if policies.is_empty() {
            policies.push(PlacementPolicy::new("default", PlacementPolicySpec::default()));
        }
        for PlacementPolicy { spec, .. } in &mut policies {
            if self.algorithm.is_some_and(|algorithm| spec.algorithm != Some(algorithm)) {
                (spec.algorithm, spec.sampling) = (self.algorithm, None);
            }
            if self.q1.or(self.q2).is_some() {
                let SamplingSpec { q1, q2 } = spec.sampling.unwrap_or_default();
                spec.sampling = Some(SamplingSpec { q1: self.q1.or(q1), q2: self.q2.or(q2) });
            }
        }
        policies
    }
}

/// The file was checked as it was read, so only the flags can be at fault here.
fn checked(written: &PlacementPolicy) -> Result<Policy> {
    (written.spec.to_policy(written.metadata.name.as_deref().unwrap_or_default()))
        .context("the flags do not make a usable policy")
}

pub(super) fn load(text: &str) -> Result<f64> {
    let load = text.parse().ok().filter(|it: &f64| it.is_finite() && *it > 0.0);
    load.ok_or_else(|| anyhow!("use a number above 0, such as 1.3"))
}

fn algorithm(text: &str) -> Result<AlgorithmName> {
    let named = AlgorithmName::ALL.into_iter().find(|it| it.as_str().eq_ignore_ascii_case(text));
    named.ok_or_else(|| anyhow!("use Adaptive, VGAP, ZeroOneVGAP or VMKP"))
}

/// `progress` is given the number of runs in all, after each of them.
fn with_progress<T>(
    verb: &'static str,
    task: impl FnOnce(&(dyn Fn(usize) + Sync)) -> T,
) -> Result<T> {
    let bar = progress_bar(verb, 0)?;
    Ok(task(&|runs: usize| {
        bar.set_length(runs as u64);
        bar.inc(1);
    }))
}

fn class_priority(text: &str) -> Result<(String, i32)> {
    let pair = text
        .split_once('=')
        .and_then(|(class, priority)| Some((class.trim().into(), priority.trim().parse().ok()?)));
    pair.ok_or_else(|| anyhow!("use a class and a whole number, such as production=1000"))
}
