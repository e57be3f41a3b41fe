//! `stowage queue`: the waiting jobs, in turn.

use std::{
    io::{IsTerminal, stdout},
    time::Duration,
};

use anyhow::{Result, bail};
use jiff::Timestamp;
use serde::Serialize;
use tokio::time::sleep;

use super::{
    connection::Connection,
    feed::{Feed, SharedFacts},
    output::{self, Format},
};
use crate::{
    human::{figure, printable, span, table, whole},
    live::now,
    picture::{Liveness, NOT_RUNNING, Picture, Sight, Source, WaitingJob},
};

const EXAMPLES: &str = "\
Examples:
  stowage queue                    the context's namespace
  stowage queue -A --watch
  stowage queue -n research -o json";

const SOURCES: [Source; 5] =
    [Source::Pods, Source::Scheduler, Source::Policies, Source::Namespaces, Source::Overrides];
const REFRESHED_EVERY: Duration = Duration::from_secs(1);
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// List the waiting jobs in turn, with why each waits and when it should start
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The jobs' namespace [default: the context's]
    #[arg(short, long)]
    namespace: Option<String>,
    /// List the jobs of every namespace
    #[arg(short = 'A', long, conflicts_with = "namespace")]
    all_namespaces: bool,
    /// Print the queue again whenever it changes
    #[arg(short, long)]
    watch: bool,
    /// The chart's schedulerName, if it was changed
    #[arg(long, value_name = "NAME", default_value = "stowage")]
    scheduler_name: String,
    /// How to print the answer
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Debug, Serialize)]
struct Listing {
    scheduler: Liveness,
    /// Unset for all.
    namespace: Option<String>,
    jobs: Vec<WaitingJob>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.connection.with(async |server| {
            let own = self.namespace.as_deref().unwrap_or(server.client.default_namespace());
            if self.namespace.is_some() && server.lacks_namespace(own).await {
                bail!("there is no namespace `{}`", printable(own));
            }
            let facts = SharedFacts::new((!self.all_namespaces).then(|| own.into()), &SOURCES);
            let feed =
                Feed { server, scheduler_name: &self.scheduler_name, sources: &SOURCES, facts };
            tokio::select! {
                () = feed.run() => Ok(()),
                outcome = self.print(&feed.facts) => outcome,
            }
        })
    }

    async fn print(&self, facts: &SharedFacts) -> Result<()> {
        facts.loaded().await;
        let is_live_screen = self.watch && self.output == Format::Text && stdout().is_terminal();
        let mut shown: Option<String> = None;
        loop {
            let listing = Listing::of(Picture::of(&mut facts.lock(), now()));
            let state = match &listing {
                Ok(listing) => serde_json::to_string(listing)?,
                Err(error) => error.to_string(),
            };
            let (is_first, is_news) = (shown.is_none(), shown.as_ref() != Some(&state));
            shown = Some(state);
            match listing {
                Err(error) if is_first => return Err(error),
                Err(error) if is_news => {
                    output::note(format_args!("The queue is not current: {error}"));
                }
                Ok(listing) if is_news || is_live_screen => {
                    let before = match self.output {
                        _ if is_live_screen => CLEAR_SCREEN,
                        _ if is_first => "",
                        Format::Yaml => "---\n",
                        Format::Text | Format::Json => "\n",
                    };
                    let text = self.output.render(&listing, |it| it.text(Timestamp::now()))?;
                    output::print(format_args!("{before}{text}"))?;
                }
                _ => {}
            }
            if !self.watch {
                return Ok(());
            }
            sleep(REFRESHED_EVERY).await;
        }
    }
}

impl Listing {
    fn of(picture: Picture) -> Result<Self> {
        match (
            picture.gap(Source::Pods),
            picture.gap(Source::Scheduler),
            picture.gap(Source::Policies),
        ) {
            (Some(Sight::Forbidden(cause)), ..) => {
                bail!("{cause}; name a namespace whose pods you may list with -n")
            }
            (Some(Sight::Lost(cause)), ..) | (_, Some(Sight::Lost(cause)), _) => bail!("{cause}"),
            (.., Some(Sight::Unserved)) => {
                bail!("Stowage is not installed: the cluster knows no PlacementPolicy")
            }
            _ => Ok(Self {
                scheduler: picture.scheduler,
                namespace: picture.namespace,
                jobs: picture.queue,
            }),
        }
    }

    fn text(&self, now: Timestamp) -> String {
        let mut rows = table([
            "PLACE",
            "JOB",
            "TEAM",
            "PODS",
            "GPUS",
            "PRIORITY",
            "WAITED",
            "REASON",
            "SHOULD START",
        ]);
        rows.add_rows(self.jobs.iter().map(|job| {
            let name = self
                .namespace
                .as_ref()
                .map_or_else(|| format!("{}/{}", job.namespace, job.name), |_| job.name.clone());
            [
                job.place.map_or("-".into(), whole),
                printable(&name).into(),
                printable(&job.team).into(),
                whole(job.pods.len()),
                figure(job.size),
                if job.is_bumped() { "bumped".into() } else { job.priority.to_string() },
                span(now.duration_since(job.created).as_secs() as f64),
                job.reason.into(),
                job.expected_start.map_or("-".into(), |it| it.briefly(now)),
            ]
        }));
        let body = match &self.namespace {
            _ if !self.jobs.is_empty() => rows.trim_fmt(),
            Some(namespace) => format!(
                "No job waits in namespace {}. -A lists all namespaces.",
                printable(namespace)
            ),
            None => "No job waits.".into(),
        };
        match self.scheduler {
            Liveness::Running => body,
            Liveness::NotRunning => format!("{NOT_RUNNING}.\n\n{body}"),
            Liveness::Unknown => format!(
                "{body}\n\nIt cannot be told whether Stowage is running, so this may be out of date."
            ),
        }
    }
}
