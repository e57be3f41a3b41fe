//! The chart's alerts and dashboard, against the metrics that Stowage really serves.

use std::collections::BTreeSet;
use std::fs;
use std::io::{ErrorKind, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use harness::client::Client;
use harness::objects::Pod;
use harness::sandbox::free_port;
use harness::tools;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::support::{is_installed, pool};

const ALERT_TESTS: &str = "tests/harness/tests/cluster/alerts.yaml";

/// The alerting rules and the dashboard, as the chart renders them.
async fn rendered() -> Result<(Vec<Value>, Value)> {
    let enable = "monitoring.podMonitor.enabled=true,monitoring.alerts.enabled=true,monitoring.dashboard.enabled=true";
    let args = [
        "template",
        "stowage",
        "charts/stowage",
        "-s",
        "templates/monitoring.yaml",
        "--set",
        enable,
    ];
    let objects: Vec<Value> = serde_saphyr::from_multiple(&tools::run("helm", &args).await?)?;
    let find = |kind| objects.iter().find(|object| object["kind"] == kind).context(kind);
    assert_eq!(find("PodMonitor")?["spec"]["podMetricsEndpoints"][0]["port"], "admin");
    let rules =
        serde_json::from_value(find("PrometheusRule")?["spec"]["groups"][0]["rules"].clone())?;
    let dashboard = find("ConfigMap")?["data"]["stowage.json"].as_str().context("no dashboard")?;
    Ok((rules, serde_json::from_str(dashboard)?))
}

/// Every query of the alerts and panels, with Grafana's variables filled in.
async fn queries() -> Result<Vec<String>> {
    let (rules, dashboard) = rendered().await?;
    let panels = dashboard["panels"].as_array().context("no panels")?;
    let targets = panels.iter().filter_map(|panel| panel["targets"].as_array()).flatten();
    let queries = rules.iter().chain(targets).filter_map(|query| query["expr"].as_str());
    Ok(queries
        .map(|query| query.replace("$__rate_interval", "1m").replace("$policy", ".*"))
        .collect())
}

#[tokio::test]
async fn every_query_names_a_metric_that_exists_and_runs_in_prometheus() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    cluster.apply_policy("default", &json!({"fairShare": {}})).await?;
    cluster.submit(&Pod::new("first", 1)).await?;
    let leader = cluster.leader().await?;
    let queries = queries().await?;
    let words =
        queries.iter().flat_map(|query| query.split(|c: char| !c.is_alphanumeric() && c != '_'));
    let names: BTreeSet<_> = words.filter(|word| word.starts_with("stowage_")).collect();
    assert!(names.len() > 10, "{names:?}");
    eventually("every metric", SOON, || async {
        let metrics = leader.metrics().await?;
        names.iter().try_for_each(|name| metrics.sum(name, &[]).map(drop))
    })
    .await?;

    if !is_installed("prometheus") {
        return Ok(());
    }
    let sandbox = &cluster.control_plane.sandbox;
    let scrape = json!({"job_name": "stowage", "scrape_interval": "1s", "static_configs": [{"targets": [format!("127.0.0.1:{}", leader.admin_port)]}]});
    let config =
        sandbox.write("prometheus.yaml", json!({"scrape_configs": [scrape]}).to_string())?;
    let port = free_port();
    let mut command = Command::new("prometheus");
    command.env_clear().env("PATH", std::env::var("PATH")?).args([
        format!("--config.file={config}"),
        format!("--storage.tsdb.path={}", sandbox.path("prometheus")),
        format!("--web.listen-address=127.0.0.1:{port}"),
    ]);
    let _prometheus = sandbox.spawn("prometheus", &mut command)?;
    let client = Client::loopback("http", port)?;
    let results = async |query: &str| {
        let escaped: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
        let reply = client.get(&format!("/api/v1/query?query={escaped}")).await?;
        reply["data"]["result"]
            .as_array()
            .map(Vec::len)
            .with_context(|| format!("{query}: {reply}"))
    };
    let alerts = rendered().await?.0.len();
    for panel in &queries[alerts..] {
        eventually(panel, SOON, || async {
            ensure!(results(panel).await? > 0, "it shows nothing");
            Ok(())
        })
        .await?;
    }
    Ok(())
}

#[tokio::test]
async fn each_alert_fires_and_none_on_a_healthy_cluster() -> Result<()> {
    let tests = tools::repository(ALERT_TESTS);
    let tested = fs::read_to_string(&tests)?;
    for rule in rendered().await?.0 {
        assert!(
            tested.contains(&format!("alertname={}", rule["alert"])),
            "{ALERT_TESTS} lacks {}",
            rule["alert"]
        );
    }
    if is_installed("promtool") {
        let mut command = Command::new("promtool");
        command.args(["test", "rules"]).arg(tests);
        tools::output(command).await?;
    }
    Ok(())
}

#[tokio::test]
async fn promtool_has_no_complaint_about_the_metrics() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    cluster.submit(&Pod::new("first", 1)).await?;
    let page = cluster.leader().await?.metrics().await?.0;
    assert!(page.contains("# TYPE stowage_verdicts_total counter"), "{page}");
    if is_installed("promtool") {
        let file = fs::File::open(cluster.control_plane.sandbox.write("metrics", page)?)?;
        let mut command = Command::new("promtool");
        command.args(["check", "metrics"]).stdin(file);
        tools::output(command).await?;
    }
    Ok(())
}

#[tokio::test]
async fn idle_connections_to_the_admin_port_are_closed_and_keep_no_probe_out() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    let leader = cluster.leader().await?;
    let mut idle = Vec::new();
    for _ in 0..100 {
        let mut connection = TcpStream::connect(("127.0.0.1", leader.admin_port))?;
        connection.write_all(b"GET /metrics HTTP/1.1\r\n")?;
        connection.set_nonblocking(true)?;
        idle.push(connection);
    }
    let open = || {
        let is_open =
            |it: &&TcpStream| it.peek(&mut [0]).is_err_and(|it| it.kind() == ErrorKind::WouldBlock);
        idle.iter().filter(is_open).count()
    };
    leader.check_ready().await?;
    // Well before the rest time out.
    eventually("the oldest to be closed", Duration::from_secs(4), || async {
        ensure!(open() <= 64, "{} are open", open());
        Ok(())
    })
    .await?;
    eventually("the rest to be closed", SOON, || async {
        ensure!(open() == 0, "{} are open", open());
        Ok(())
    })
    .await
}
