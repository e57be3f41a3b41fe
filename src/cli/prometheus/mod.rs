//! Reading a pool's history from Prometheus, a window at a time.

mod access;
mod server;

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use http::Uri;
use indicatif::ProgressBar;
use jiff::Timestamp;
use server::{Server, TooMuch};

use super::output::progress_bar;
use crate::{
    engine::{Selector, Time},
    human::{printable, span},
    k8s::parse_long_duration,
    trace::{Metric, MetricHistory, Query, Trace},
};

const DEFAULT_SINCE: Duration = Duration::from_hours(30 * 24);
/// A window is halved for as long as the server finds it too much.
const LONGEST_WINDOW: Duration = Duration::from_hours(24);
const SHORTEST_WINDOW: Duration = Duration::from_mins(5);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "History from Prometheus")]
#[group(id = "history")]
pub struct Args {
    /// Rebuild the pool's past from the series of kube-state-metrics on this server
    #[arg(long, value_name = "URL", value_parser = url, conflicts_with_all = ["watch", "namespace", "kubeconfig", "context"])]
    prometheus: Option<Uri>,
    /// How far back to go, such as 36h or 30d [default: 30d]
    #[arg(long, value_name = "DURATION", value_parser = since, requires = "prometheus")]
    since: Option<Duration>,
    /// Only the series with these labels, such as 'cluster="east"'
    #[arg(long = "match", value_name = "MATCHERS", requires = "prometheus")]
    matchers: Option<String>,
    /// The node label that names the model of GPU [default: those of NVIDIA, AMD and the clouds]
    #[arg(long, value_name = "KEY", requires = "prometheus")]
    model_label: Option<String>,
    #[command(flatten)]
    access: access::Args,
}

impl Args {
    pub fn is_given(&self) -> bool {
        self.prometheus.is_some()
    }

    /// `timeout` is for each answer.
    pub fn trace(&self, selector: &Selector, timeout: Duration) -> Result<Trace> {
        let url = self.prometheus.as_ref().context("--prometheus is missing")?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let reading = async {
            self.read(Server::new(self.access.config(url).await?, timeout)?, selector).await
        };
        runtime.block_on(reading).with_context(|| format!("cannot read the history from {url}"))
    }

    async fn read(&self, server: Server, selector: &Selector) -> Result<Trace> {
        let length = self.since.unwrap_or(DEFAULT_SINCE).as_secs();
        let mut reading = Reading {
            server,
            matchers: self.matchers.as_deref().unwrap_or_default().trim_matches(['{', '}', ' ']),
            first: Timestamp::now().as_second().saturating_sub_unsigned(length),
            length,
            history: MetricHistory::default(),
            warning: None,
        };
        let passes: [(&str, Wanted); 2] = [
            ("Reading series", MetricHistory::wants),
            ("Telling pods apart", MetricHistory::wants_by_run),
        ];
        for (verb, wanted) in passes {
            let bar = progress_bar(verb, Metric::ALL.len() * length.div_ceil(3600) as usize)?;
            for metric in Metric::ALL {
                if let Some(query) = wanted(&reading.history, metric) {
                    reading.collect(query, &bar).await?;
                }
            }
        }
        let Reading { history, first, warning, .. } = reading;
        let trace = history.into_trace(Time(1000 * first), selector, self.model_label.as_deref());
        let mut trace = trace.map_err(|cause| anyhow!(cause))?;
        trace.notes.extend(warning.map(|it| {
            format!("Series may be missing, as the server warned: {:.300}", printable(&it))
        }));
        Ok(trace)
    }
}

type Wanted = fn(&MetricHistory, Metric) -> Option<Query>;

struct Reading<'a> {
    server: Server,
    matchers: &'a str,
    /// The time that is read, in seconds.
    first: i64,
    length: u64,
    history: MetricHistory,
    /// The first that the server gave.
    warning: Option<String>,
}

impl Reading<'_> {
    /// The `bar` counts hours.
    async fn collect(&mut self, query: Query, bar: &ProgressBar) -> Result<()> {
        let (mut done, mut longest) = (0, LONGEST_WINDOW);
        while done < self.length {
            let window = longest.min(Duration::from_secs(self.length - done));
            let end = self.first.saturating_add_unsigned(done + window.as_secs());
            let place = || {
                let end = Timestamp::from_second(end).unwrap_or_default();
                format!(
                    "{}, in the {} before {end}",
                    query.metric.series(),
                    span(window.as_secs_f64())
                )
            };
            match self.server.ask(&query.text(self.matchers, window), end).await {
                Err(error) if error.is::<TooMuch>() && window > SHORTEST_WINDOW => {
                    longest = Duration::from_secs(window.as_secs() / 2);
                }
                Err(error) => return Err(error.context(place())),
                Ok((all, warnings)) => {
                    (all.iter().try_for_each(|series| self.history.add(query.metric, series)))
                        .map_err(|cause| anyhow!("{}", printable(&cause)))
                        .with_context(place)?;
                    self.warning = self.warning.take().or(warnings.into_iter().next());
                    bar.inc((done + window.as_secs()).div_ceil(3600) - done.div_ceil(3600));
                    done += window.as_secs();
                }
            }
        }
        Ok(())
    }
}

fn url(text: &str) -> Result<Uri> {
    let url =
        text.parse::<Uri>().ok().filter(|it| matches!(it.scheme_str(), Some("http" | "https")));
    let url = url.context("use a URL such as http://localhost:9090")?;
    let has_secret = url.authority().is_some_and(|it| it.as_str().contains('@'));
    ensure!(!has_secret, "a password in the URL is not sent: use --username and --password-file");
    Ok(url)
}

fn since(text: &str) -> Result<Duration> {
    let length = parse_long_duration(text)?;
    ensure!(length >= SHORTEST_WINDOW, "use at least 5m");
    Ok(length)
}
