//! Reading a pool's history from Prometheus, a window at a time.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow, bail, ensure};
use http::{Request, StatusCode, Uri};
use http_body_util::{BodyExt, Limited};
use jiff::Timestamp;
use kube::{
    Client, Config,
    client::Body,
    config::{KubeConfigOptions, Kubeconfig},
};
use serde::Deserialize;
use serde_json::json;

use super::output::progress_bar;
use crate::{
    engine::{Selector, Time},
    human::{printable, root_cause, span},
    k8s::parse_long_duration,
    trace::{Metric, MetricHistory, Series, Trace},
};

const DEFAULT_SINCE: Duration = Duration::from_hours(30 * 24);
/// A window is halved for as long as the server finds it too much.
const LONGEST_WINDOW: Duration = Duration::from_hours(24);
const SHORTEST_WINDOW: Duration = Duration::from_mins(5);
const MAX_REPLY_BYTES: usize = 1 << 30;
/// How Prometheus, Thanos, Mimir and VictoriaMetrics word a query that asks too much.
#[expect(clippy::doc_markdown, reason = "VictoriaMetrics is a product")]
const TOO_MUCH: [&str; 5] = ["too many", "exceed", "limit", "timed out", "more than"];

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
    /// A bearer token to send
    #[arg(long, value_name = "FILE", requires = "prometheus")]
    token_file: Option<PathBuf>,
    /// The authority that signed the server's certificate, as PEM
    #[arg(long, value_name = "FILE", requires = "prometheus")]
    ca_file: Option<PathBuf>,
    /// A client certificate, as PEM
    #[arg(long, value_name = "FILE", requires_all = ["prometheus", "key_file"])]
    cert_file: Option<PathBuf>,
    /// Its key, as PEM
    #[arg(long, value_name = "FILE", requires = "cert_file")]
    key_file: Option<PathBuf>,
}

#[derive(Deserialize)]
struct Reply {
    data: Option<Data>,
    error: Option<String>,
    #[serde(default)]
    warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Data {
    result: Vec<Series>,
}

/// A query that a shorter window might cure.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct TooMuch(String);

impl Args {
    pub fn is_given(&self) -> bool {
        self.prometheus.is_some()
    }

    /// `timeout` is for each answer.
    pub fn trace(&self, selector: &Selector, timeout: Duration) -> Result<Trace> {
        let url = self.prometheus.as_ref().context("--prometheus is missing")?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let reading = async { self.read(&self.client(url).await?, selector, timeout).await };
        runtime.block_on(reading).with_context(|| format!("cannot read the history from {url}"))
    }

    async fn read(&self, client: &Client, selector: &Selector, timeout: Duration) -> Result<Trace> {
        let (now, length) =
            (Timestamp::now().as_second(), self.since.unwrap_or(DEFAULT_SINCE).as_secs());
        let first = now.saturating_sub_unsigned(length);
        let matchers = self.matchers.as_deref().unwrap_or_default().trim_matches(['{', '}', ' ']);
        let bar =
            progress_bar("Reading series", Metric::ALL.len() * length.div_ceil(3600) as usize)?;
        let (mut history, mut warning) = (MetricHistory::default(), None);
        for metric in Metric::ALL {
            let (mut done, mut longest) = (0, LONGEST_WINDOW);
            while done < length {
                let window = longest.min(Duration::from_secs(length - done));
                let end = first.saturating_add_unsigned(done + window.as_secs());
                let place = || {
                    format!(
                        "{}, in the {} before {}",
                        metric.series(),
                        span(window.as_secs_f64()),
                        Timestamp::from_second(end).unwrap_or_default()
                    )
                };
                match ask(client, &metric.query(matchers, window), end, timeout).await {
                    Err(error) if error.is::<TooMuch>() && window > SHORTEST_WINDOW => {
                        longest = Duration::from_secs(window.as_secs() / 2);
                    }
                    Err(error) => return Err(error.context(place())),
                    Ok((all, warnings)) => {
                        all.iter()
                            .try_for_each(|series| history.add(metric, series))
                            .map_err(|cause| anyhow!("{}", printable(&cause)))
                            .with_context(place)?;
                        warning = warning.or(warnings.into_iter().next());
                        bar.inc((done + window.as_secs()).div_ceil(3600) - done.div_ceil(3600));
                        done += window.as_secs();
                    }
                }
            }
        }
        let mut trace =
            history.into_trace(Time(1000 * first), selector).map_err(|cause| anyhow!(cause))?;
        trace.notes.extend(warning.map(|it| {
            format!("Series may be missing, as the server warned: {:.300}", printable(&it))
        }));
        Ok(trace)
    }

    /// Kubernetes' client already knows tokens, certificates and proxies.
    async fn client(&self, url: &Uri) -> Result<Client> {
        let read = |file: &PathBuf| {
            std::fs::read_to_string(file).with_context(|| format!("cannot read {}", file.display()))
        };
        for file in [&self.ca_file, &self.cert_file, &self.key_file].into_iter().flatten() {
            ensure!(read(file)?.contains("-----BEGIN"), "{} is not in PEM format", file.display());
        }
        let token = self.token_file.as_ref().map(read).transpose()?;
        let file: Kubeconfig = serde_json::from_value(json!({
            "current-context": "own",
            "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
            "clusters": [{"name": "own", "cluster": {"server": url.to_string(), "certificate-authority": self.ca_file}}],
            "users": [{"name": "own", "user": {
                "token": token.as_deref().map(str::trim),
                "client-certificate": self.cert_file,
                "client-key": self.key_file,
            }}],
        }))?;
        let mut config =
            Config::from_custom_kubeconfig(file, &KubeConfigOptions::default()).await?;
        // A query that timed out is better split than repeated.
        config.default_retry = false;
        Ok(config.try_into()?)
    }
}

/// The series as of a time, and the server's warnings.
async fn ask(
    client: &Client,
    query: &str,
    time: i64,
    timeout: Duration,
) -> Result<(Vec<Series>, Vec<String>)> {
    let form = form_urlencoded::Serializer::new(String::new())
        .append_pair("query", query)
        .append_pair("time", &time.to_string())
        .finish();
    let exchange = async {
        let request = Request::get(format!("/api/v1/query?{form}")).body(Body::empty())?;
        let response =
            client.send(request).await.map_err(|error| anyhow!("{}", root_cause(&error)))?;
        let status = response.status();
        let body = Limited::new(response.into_body(), MAX_REPLY_BYTES).collect().await;
        anyhow::Ok((
            status,
            body.map_err(|error| TooMuch(format!("the reply was cut off: {error}")))?.to_bytes(),
        ))
    };
    let late = || {
        TooMuch(format!(
            "no answer came within {}; --request-timeout allows longer",
            span(timeout.as_secs_f64())
        ))
    };
    let (status, body) = tokio::time::timeout(timeout, exchange).await.map_err(|_| late())??;
    understand(status, &body)
}

fn understand(status: StatusCode, body: &[u8]) -> Result<(Vec<Series>, Vec<String>)> {
    let said = match serde_json::from_slice(body) {
        Ok(Reply { data: Some(data), warnings, .. }) if status.is_success() => {
            return Ok((data.result, warnings));
        }
        Ok(Reply { error: Some(error), .. }) => error,
        Err(error) if status.is_success() => {
            bail!("the reply is not one of Prometheus' API: {}", printable(&error.to_string()))
        }
        _ => String::from_utf8_lossy(body).trim().into(),
    };
    let message = format!("the server answers {status}: {:.300}", printable(&said));
    match status {
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
            bail!("{message}; --token-file or --cert-file says who you are")
        }
        StatusCode::NOT_FOUND => bail!("{message}; the URL is the part before /api/v1"),
        StatusCode::GATEWAY_TIMEOUT => Err(TooMuch(message).into()),
        StatusCode::TOO_MANY_REQUESTS => bail!(message),
        _ if TOO_MUCH.iter().any(|words| said.contains(words)) => Err(TooMuch(message).into()),
        _ => bail!(message),
    }
}

fn url(text: &str) -> Result<Uri> {
    let url =
        text.parse::<Uri>().ok().filter(|it| matches!(it.scheme_str(), Some("http" | "https")));
    let url = url.context("use a URL such as http://localhost:9090")?;
    let has_secret = url.authority().is_some_and(|it| it.as_str().contains('@'));
    ensure!(!has_secret, "a password in the URL is not sent: use --token-file or --cert-file");
    Ok(url)
}

fn since(text: &str) -> Result<Duration> {
    let length = parse_long_duration(text)?;
    ensure!(length >= SHORTEST_WINDOW, "use at least 5m");
    Ok(length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_query_that_asks_too_much_is_worth_splitting() {
        for (status, body, words, is_too_much) in [
            (
                422,
                r#"{"error": "query processing would load too many samples"}"#,
                "too many samples",
                true,
            ),
            (504, "<html>", "504 Gateway Timeout", true),
            (400, r#"{"error": "parse error"}"#, "parse error", false),
            (401, "", "--token-file", false),
            (200, "<html>\n", "not one of Prometheus' API", false),
            (200, r#"{"data": {"result": [{"metric": 1}]}}"#, "line 1 column 33", false),
        ] {
            let error =
                understand(StatusCode::from_u16(status).unwrap(), body.as_bytes()).unwrap_err();
            assert_eq!(
                (error.to_string().contains(words), error.is::<TooMuch>()),
                (true, is_too_much),
                "{error}"
            );
        }
    }
}
