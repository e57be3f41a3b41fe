//! One query, and what the server's answer means.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use backon::{BackoffBuilder, ExponentialBuilder};
use http::{Request, StatusCode, header::RETRY_AFTER};
use http_body_util::{BodyExt, Limited};
use kube::{Client, Config, client::Body};
use serde::Deserialize;

use crate::{
    human::{printable, root_cause, span},
    trace::Series,
};

const MAX_REPLY_BYTES: usize = 1 << 30;
/// A busy server is asked again for about a minute, or for as long as it says each time.
const RETRIES: ExponentialBuilder =
    ExponentialBuilder::new().with_min_delay(Duration::from_millis(250)).with_max_times(8);
const LONGEST_PAUSE: Duration = Duration::from_mins(2);
/// How Prometheus, Thanos, Mimir and VictoriaMetrics word a query that asks too much.
#[expect(clippy::doc_markdown, reason = "VictoriaMetrics is a product")]
const TOO_MUCH: [&str; 5] = ["too many", "exceed", "limit", "timed out", "more than"];
/// Thanos and VictoriaMetrics otherwise answer with what part of their storage has.
#[expect(clippy::doc_markdown, reason = "VictoriaMetrics is a product")]
const WHOLE_ANSWERS: [(&str, &str); 2] =
    [("partial_response", "false"), ("deny_partial_response", "1")];

/// The series, and the server's warnings.
type Answer = (Vec<Series>, Vec<String>);

pub struct Server {
    client: Client,
    has_proxy: bool,
    /// For each answer.
    timeout: Duration,
}

/// A query that a shorter window might cure.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TooMuch(String);

/// A query that might do better later.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Busy(String);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Reply {
    data: Option<Data>,
    error: Option<String>,
    #[serde(default)]
    warnings: Vec<String>,
    #[serde(default)]
    is_partial: bool,
}

#[derive(Deserialize)]
struct Data {
    result: Vec<Series>,
}

impl Server {
    pub fn new(mut config: Config, timeout: Duration) -> Result<Self> {
        // A query that timed out is better split than repeated.
        config.default_retry = false;
        Ok(Self { has_proxy: config.proxy_url.is_some(), client: config.try_into()?, timeout })
    }

    /// `time` is in seconds.
    pub async fn ask(&self, query: &str, time: i64) -> Result<Answer> {
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("query", query)
            .append_pair("time", &time.to_string())
            .extend_pairs(WHOLE_ANSWERS)
            .finish();
        let late = || {
            let timeout = span(self.timeout.as_secs_f64());
            TooMuch(format!("no answer came within {timeout}; --request-timeout allows longer"))
        };
        let mut pauses = RETRIES.build();
        loop {
            let exchange = tokio::time::timeout(self.timeout, self.exchange(&form));
            match (exchange.await.map_err(|_| late())??, pauses.next()) {
                ((Err(error), asked), Some(pause)) if error.is::<Busy>() => {
                    tokio::time::sleep(pause.max(asked).min(LONGEST_PAUSE)).await;
                }
                ((answer, _), _) => return answer,
            }
        }
    }

    /// The answer, and how long the server asks to be left alone.
    async fn exchange(&self, form: &str) -> Result<(Result<Answer>, Duration)> {
        let request = Request::get(format!("/api/v1/query?{form}")).body(Body::empty())?;
        let route = if self.has_proxy {
            ", through the proxy in HTTPS_PROXY; NO_PROXY exempts a host"
        } else {
            ""
        };
        let response = self
            .client
            .send(request)
            .await
            .map_err(|error| anyhow!("{}{route}", root_cause(&error)))?;
        let status = response.status();
        let pause =
            response.headers().get(RETRY_AFTER).and_then(|it| it.to_str().ok()?.parse().ok());
        let body = Limited::new(response.into_body(), MAX_REPLY_BYTES).collect().await;
        let body =
            body.map_err(|error| TooMuch(format!("the reply was cut off: {error}")))?.to_bytes();
        Ok((understand(status, &body), Duration::from_secs(pause.unwrap_or(0))))
    }
}

fn understand(status: StatusCode, body: &[u8]) -> Result<Answer> {
    let said = match serde_json::from_slice(body) {
        Ok(Reply { is_partial: true, .. }) => {
            bail!(
                "the answer is partial, as some of the server's storage is out of reach; try again when that is back"
            )
        }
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
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => bail!(
            "{message}; --token-file, --username or --cert-file says who you are, and --header 'X-Scope-OrgID: NAME' names a tenant"
        ),
        StatusCode::NOT_FOUND => bail!("{message}; the URL is the part before /api/v1"),
        StatusCode::GATEWAY_TIMEOUT => Err(TooMuch(message).into()),
        // Prometheus gives a query that has timed out this status too.
        StatusCode::SERVICE_UNAVAILABLE if said.contains("timed out") => {
            Err(TooMuch(message).into())
        }
        StatusCode::TOO_MANY_REQUESTS
        | StatusCode::SERVICE_UNAVAILABLE
        | StatusCode::BAD_GATEWAY => Err(Busy(message).into()),
        _ if TOO_MUCH.iter().any(|words| said.contains(words)) => Err(TooMuch(message).into()),
        _ => bail!(message),
    }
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
            (503, r#"{"error": "query timed out in expression evaluation"}"#, "timed out", true),
            (429, "rate limit exceeded", "429", false),
            (200, r#"{"isPartial": true, "data": {"result": []}}"#, "is partial", false),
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
