//! `stowage snapshot --prometheus` against the real Prometheus, which promtool fills with synthetic
//! series in the shape of those of kube-state-metrics.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;
use std::process::Command;

use anyhow::Result;
use harness::client::Client;
use harness::sandbox::{Process, Sandbox, free_port};
use harness::tools;
use harness::wait::{STARTUP, eventually};
use serde_json::{Value, json};

use crate::support::{is_installed, test_name};

const HOUR: i64 = 3600;
/// How far back the series go, which is more than one query's window.
const LENGTH: i64 = 30 * HOUR;

/// Samples a minute apart, by family. Times count from the start of the history.
struct Samples {
    origin: i64,
    families: BTreeMap<&'static str, String>,
}

impl Samples {
    fn new() -> Self {
        let origin = (jiff::Timestamp::now().as_second() - LENGTH) / 60 * 60;
        Self { origin, families: BTreeMap::new() }
    }

    /// Takes in another's series, each with these `labels` and as `relabel` makes it, unless that is empty.
    fn merge(&mut self, other: &Self, labels: &str, relabel: impl Fn(&str) -> String) {
        for (family, lines) in &other.families {
            let lines = lines
                .split_inclusive('\n')
                .map(|line| relabel(line).replacen('{', &format!("{{{labels},"), 1));
            self.families.entry(family).or_default().extend(lines);
        }
    }
    fn add(&mut self, family: &'static str, labels: &str, value: f64, [from, to]: [i64; 2]) {
        let lines = self.families.entry(family).or_default();
        for time in (from..=to).step_by(60) {
            writeln!(lines, "{family}{{{labels}}} {value} {}", self.origin + time).unwrap();
        }
    }

    fn node(&mut self, name: &str, pool: &str, life: [i64; 2]) {
        for (resource, amount) in [("cpu", 63.5), ("nvidia_com_gpu", 8.0)] {
            self.add(
                "kube_node_status_allocatable",
                &format!(r#"node="{name}",resource="{resource}""#),
                amount,
                life,
            );
        }
        self.add(
            "kube_node_labels",
            &format!(r#"node="{name}",label_example_com_pool="{pool}""#),
            1.0,
            life,
        );
        for key in ["nvidia.com/gpu", "node.kubernetes.io/not-ready"] {
            self.add(
                "kube_node_spec_taint",
                &format!(r#"node="{name}",key="{key}",effect="NoSchedule""#),
                1.0,
                life,
            );
        }
    }

    /// It has two containers of two GPUs. Returns its labels.
    fn pod(
        &mut self,
        name: &str,
        node: &str,
        kind: &str,
        [created, started, gone]: [i64; 3],
    ) -> String {
        let (own, life) =
            (format!(r#"namespace="ml",pod="{name}",uid="uid-{name}""#), [created.max(0), gone]);
        self.add("kube_pod_created", &own, (self.origin + created) as f64, life);
        let info =
            format!(r#"{own},node="{node}",created_by_kind="{kind}",priority_class="batch""#);
        self.add("kube_pod_info", &info, 1.0, life);
        if !node.is_empty() {
            self.add(
                "kube_pod_status_scheduled_time",
                &own,
                (self.origin + started) as f64,
                [started.max(0), gone],
            );
        }
        let (resource, amount) =
            if kind == "DaemonSet" { ("cpu", 0.05) } else { ("nvidia_com_gpu", 2.0) };
        for (container, replica) in [("a", 1), ("a", 2), ("b", 1)] {
            let labels = format!(
                r#"{own},container="{container}",resource="{resource}",instance="{replica}""#
            );
            self.add("kube_pod_container_resource_requests", &labels, amount, life);
        }
        own
    }

    fn finish(&mut self, pod: &str, life: [i64; 2]) {
        self.add("kube_pod_completion_time", pod, (self.origin + life[0]) as f64, life);
        self.add("kube_pod_status_phase", &format!(r#"{pod},phase="Succeeded""#), 1.0, life);
    }
}

fn history() -> Samples {
    let mut all = Samples::new();
    all.node("gpu-1", "gpu", [0, LENGTH]);
    all.node("gpu-2", "gpu", [0, 10 * HOUR]);
    all.node("gpu-3", "gpu", [11 * HOUR, LENGTH]);
    all.node("other", "web", [0, LENGTH]);
    all.pod("agent", "gpu-1", "DaemonSet", [-HOUR, -HOUR, LENGTH]);
    all.pod("old", "gpu-1", "Job", [-9 * HOUR, -8 * HOUR, HOUR]);
    let done = all.pod("done", "gpu-2", "Job", [2 * HOUR, 2 * HOUR + 600, 9 * HOUR]);
    all.finish(&done, [3 * HOUR + 7, 9 * HOUR]);
    for (name, started) in [("ring-0", 12 * HOUR + 60), ("ring-1", 12 * HOUR + 120)] {
        let member = all.pod(name, "gpu-3", "Job", [12 * HOUR, started, 27 * HOUR]);
        all.add(
            "kube_pod_labels",
            &format!(r#"{member},label_stowage_dev_gang="ring""#),
            1.0,
            [12 * HOUR, 27 * HOUR],
        );
    }
    all.pod("stuck", "", "Job", [13 * HOUR, 0, 14 * HOUR]);
    all.pod("web", "other", "ReplicaSet", [14 * HOUR, 14 * HOUR, 15 * HOUR]);
    all.pod("running", "gpu-1", "Job", [29 * HOUR, 29 * HOUR, LENGTH]);
    all
}

/// Returns the server and its port.
async fn serve(
    sandbox: &Sandbox,
    series: Samples,
    scheme: &str,
    flags: &[String],
) -> Result<(Process, u16)> {
    let text = series.families.into_values().collect::<String>() + "# EOF\n";
    let (samples, data) = (sandbox.write("samples.txt", text)?, sandbox.path("data"));
    let mut fill = Command::new("promtool");
    fill.args([
        "tsdb",
        "create-blocks-from",
        "openmetrics",
        "--max-block-duration=48h",
        &samples,
        &data,
    ]);
    tools::output(fill).await?;

    let (port, mut command) = (free_port(), Command::new("prometheus"));
    command.env_clear().env("PATH", std::env::var("PATH")?).args(flags).args([
        format!("--config.file={}", sandbox.write("prometheus.yaml", "{}")?),
        format!("--storage.tsdb.path={data}"),
        format!("--web.listen-address=127.0.0.1:{port}"),
    ]);
    let (server, client) =
        (sandbox.spawn("prometheus", &mut command)?, Client::loopback(scheme, port)?);
    eventually("Prometheus", STARTUP, || client.text("/-/ready")).await?;
    Ok((server, port))
}

#[tokio::test]
async fn a_pools_history_is_rebuilt_within_the_servers_limits_and_makes_a_report() -> Result<()> {
    if !is_installed("prometheus") {
        return Ok(());
    }
    let sandbox = Sandbox::new(&test_name())?;
    // A day of the nodes' series is more than this, so their windows have to shrink.
    let (_server, port) =
        serve(&sandbox, history(), "http", &["--query.max-samples=3000".into()]).await?;
    let (url, out) = (format!("http://127.0.0.1:{port}"), sandbox.path("pool"));
    let snapshot = async |more: &[&str]| {
        tools::run(
            "stowage",
            &[&["snapshot", "--out", &out, "--since", "2d", "--prometheus", &url], more].concat(),
        )
        .await
    };
    // The pod `web` went two minutes before this begins.
    let recent = ["snapshot", "--out", &out, "--since", "898m", "--prometheus", &url];
    let printed = tools::run("stowage", &recent).await?;
    assert!(printed.contains("had ended before") && !printed.contains("never got"), "{printed}");

    let printed = snapshot(&["-l", "example.com/pool=gpu"]).await?;
    for words in
        ["for only 1d 6h", "came and went: 3 in all", "never got a node", "other nodes: 1."]
    {
        assert!(printed.contains(words), "{words}: {printed}");
    }
    let [nodes, pods] = ["nodes", "pods"].map(|name| format!("{out}/{name}.csv"));
    assert_eq!(
        fs::read_to_string(&nodes)?,
        "name,cpu,nvidia.com/gpu,labels,taints\n\
         gpu-1,63500m,8,example_com_pool=gpu,nvidia.com/gpu:NoSchedule\n\
         gpu-3,63500m,8,example_com_pool=gpu,nvidia.com/gpu:NoSchedule\n"
    );
    assert_eq!(
        fs::read_to_string(&pods)?.replace("nvidia.com/gpu=:NoSchedule", "taint"),
        "name,arrival,duration,patience,value,priority,cpu,nvidia.com/gpu,namespace,priority_class,node,tolerations,gang,gang_size,recorded_wait\n\
         agent,0,,,,0,100m,0,ml,,gpu-1,,,,\n\
         old,0,3600,,,0,0,4,ml,batch,,taint,,,0\n\
         done,7200,3007,,,0,0,4,ml,batch,,taint,,,600\n\
         ring-0,43200,53940,,,0,0,4,ml,batch,,taint,ring~0,2,60\n\
         ring-1,43200,53880,,,0,0,4,ml,batch,,taint,ring~0,2,120\n\
         running,104400,,,,0,0,4,ml,batch,,taint,,,0\n"
    );
    let report = sandbox.path("report.html");
    let result = tools::run(
        "stowage",
        &["simulate", "--nodes", &nodes, "--pods", &pods, "--report", &report, "-o", "json"],
    )
    .await?;
    assert_eq!(serde_json::from_str::<Value>(&result)?["runs"][0]["started"], 5);
    assert!(fs::read_to_string(report)?.contains("In the history itself"));

    for (args, words) in [
        (
            ["--match", r#"node=~".+""#],
            "no series kube_pod_container_resource_requests, kube_pod_status_scheduled_time or kube_pod_start_time",
        ),
        (["--match", "cluster"], "kube_node_status_allocatable, in the 1d before"),
        (["-l", "rack=1"], "--metric-labels-allowlist"),
    ] {
        let error = snapshot(&args).await.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    Ok(())
}

#[tokio::test]
async fn certificates_come_from_files() -> Result<()> {
    if !is_installed("prometheus") || !is_installed("openssl") {
        return Ok(());
    }
    let sandbox = Sandbox::new(&test_name())?;
    let [certificate, key] = ["tls.crt", "tls.key"].map(|name| sandbox.path(name));
    let mut make = Command::new("openssl");
    make.args(
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
            .split(' '),
    );
    make.args(["-addext", "basicConstraints=CA:FALSE", "-out", &certificate, "-keyout", &key]);
    tools::output(make).await?;
    let tls = json!({"tls_server_config": {
        "cert_file": certificate,
        "key_file": key,
        "client_auth_type": "VerifyClientCertIfGiven",
        "client_ca_file": certificate,
    }});
    let flag = format!("--web.config.file={}", sandbox.write("web.yaml", tls.to_string())?);
    let (_server, port) = serve(&sandbox, history(), "https", &[flag]).await?;

    let (url, out) = (format!("https://127.0.0.1:{port}"), sandbox.path("pool"));
    let args = ["snapshot", "--out", &out, "--since", "2h", "--prometheus", &url];
    let error = tools::run("stowage", &args).await.unwrap_err().to_string();
    assert!(error.contains("certificate"), "{error}");
    let trusting = ["--ca-file", &certificate, "--cert-file", &certificate, "--key-file", &key];
    let printed = tools::run("stowage", &[&args[..], &trusting].concat()).await?;
    assert!(printed.contains("Saved 3 nodes and 2 pods."), "{printed}");
    Ok(())
}

/// A pod on each of two models, of which the first comes back twice under its name.
fn mixed_pool(prefix: &str) -> Samples {
    let mut all = Samples::new();
    for (node, model) in [("a", "A100"), ("b", "L40S")] {
        let node = format!("{prefix}{node}");
        all.node(&node, "gpu", [0, LENGTH]);
        all.add(
            "kube_node_labels",
            &format!(r#"node="{node}",label_nvidia_com_gpu_product="{model}""#),
            1.0,
            [0, LENGTH],
        );
    }
    all.add(
        "kube_node_spec_taint",
        &format!(r#"node="{prefix}a",key="repair",effect="NoSchedule""#),
        1.0,
        [HOUR, HOUR + 300],
    );
    for (name, node, hour) in
        [("train", "a", 2), ("eval", "b", 3), ("train2", "a", 4), ("train3", "a", 26)]
    {
        let (made, ended) = (hour * HOUR, (hour + 1) * HOUR + 600);
        let pod = all.pod(
            &format!("{prefix}{name}"),
            &format!("{prefix}{node}"),
            "Job",
            [made, made + 600, ended + 120],
        );
        all.finish(&pod, [ended, ended + 120]);
    }
    let refused = all.pod(
        &format!("{prefix}refused"),
        &format!("{prefix}a"),
        "Job",
        [-99 * HOUR, -99 * HOUR, LENGTH],
    );
    all.add("kube_pod_status_phase", &format!(r#"{refused},phase="Failed""#), 1.0, [0, LENGTH]);
    all
}

#[tokio::test]
async fn the_history_is_the_same_however_prometheus_is_deployed() -> Result<()> {
    if !is_installed("prometheus") {
        return Ok(());
    }
    let (sandbox, pool, mut all) = (Sandbox::new(&test_name())?, mixed_pool(""), Samples::new());
    let plain = |line: &str| {
        line.replace(r#"pod="train2""#, r#"pod="train""#)
            .replace(r#"pod="train3""#, r#"pod="train""#)
    };
    let no_created = |line: &str| {
        let is_dropped =
            line.starts_with("kube_pod_created") || line.starts_with("kube_pod_completion_time");
        if is_dropped { String::new() } else { plain(line) }
    };
    let no_uid = |line: &str| match plain(line).split_once(r#",uid=""#) {
        Some((before, after)) => format!("{before}{}", after.split_once('"').unwrap().1),
        None => line.into(),
    };
    all.merge(&pool, r#"case="plain""#, plain);
    all.merge(&pool, r#"case="no-created""#, no_created);
    all.merge(&pool, r#"case="no-uid""#, no_uid);
    for replica in ["0", "1"] {
        all.merge(&pool, &format!(r#"case="replicas",replica="{replica}""#), no_uid);
        all.merge(&mixed_pool(replica), &format!(r#"case="sites",site="{replica}""#), plain);
    }
    let (_server, port) = serve(&sandbox, all, "http", &[]).await?;
    let (url, out) = (format!("http://127.0.0.1:{port}"), sandbox.path("pool"));
    let snapshot = async |case: &str| {
        let matcher = format!(r#"case="{case}""#);
        tools::run(
            "stowage",
            &[
                "snapshot",
                "--out",
                &out,
                "--since",
                "2d",
                "--prometheus",
                &url,
                "--match",
                &matcher,
            ],
        )
        .await
    };
    for case in ["plain", "no-created", "no-uid", "replicas"] {
        snapshot(case).await?;
        assert_eq!(
            fs::read_to_string(format!("{out}/pods.csv"))?
                .replace(",,,0,0,4,ml,batch,nvidia.com/gpu.product=", " on ")
                .replace(",nvidia.com/gpu=:NoSchedule,", " after "),
            "name,arrival,duration,patience,value,priority,cpu,nvidia.com/gpu,namespace,priority_class,selector,tolerations,recorded_wait\n\
             train,7200,3600 on A100 after 600\n\
             eval,10800,3600 on L40S after 600\n\
             train,14400,3600 on A100 after 600\n\
             train,93600,3600 on A100 after 600\n",
            "{case}"
        );
        assert!(!fs::read_to_string(format!("{out}/nodes.csv"))?.contains("repair"), "{case}");
    }
    let error = snapshot("sites").await.unwrap_err().to_string();
    assert!(error.contains(r#"pick one with --match 'site="0"'"#), "{error}");
    Ok(())
}
