//! `stowage snapshot`: a pool as it is, or its history, saved as a trace.

use std::{
    collections::BTreeSet,
    fs,
    mem::take,
    path::{Path, PathBuf},
    pin::pin,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use futures::StreamExt;
use jiff::Timestamp;
use kube::{
    Api,
    api::{DynamicObject, ListParams},
    runtime::{
        WatchStreamExt,
        watcher::{self, Event, watcher},
    },
};
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};

use super::{
    connection::{Connection, Server, is_denial, is_not_found},
    devices,
    failure::misuse,
    output::{self, Format},
    prometheus,
};
use crate::{
    engine::OwnerKind,
    human::{self, printable},
    k8s::{NodeObject, PodObject, devices::Inventory, owners::OwnerType, parse_duration},
    trace::{Recording, Trace, parse_selector},
};

const EXAMPLES: &str = "\
Examples:
  stowage snapshot --out pool --prometheus http://localhost:9090 --since 30d
  stowage snapshot --out pool                            the cluster as it is now
  stowage snapshot --out pool -l pool=gpu --watch 1h     an hour in the life of one pool
  stowage simulate --nodes pool/nodes.csv --pods pool/pods.csv";

/// Save a live pool, or its history in Prometheus, as a trace, for `stowage simulate`
///
/// It only reads nodes, pods, devices and the objects that size gangs, and works without Stowage in the cluster.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folder for nodes.csv and pods.csv
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Also record arrivals and ends for this long, or until Ctrl-C
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    watch: Option<Duration>,
    /// Only the nodes with these labels, as for kubectl
    #[arg(short = 'l', long)]
    selector: Option<String>,
    /// Only the pods of this namespace [default: all]
    #[arg(short, long)]
    namespace: Option<String>,
    /// The pods of every namespace, which is the default
    #[arg(short = 'A', long, conflicts_with = "namespace")]
    all_namespaces: bool,
    /// How to print what was saved
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    history: prometheus::Args,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Saved {
    nodes: usize,
    pods: usize,
    nodes_file: String,
    pods_file: String,
    notes: Vec<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (mut trace, watched) = if self.history.is_given() {
            let selector =
                parse_selector(self.selector.as_deref().unwrap_or_default()).map_err(misuse)?;
            check_writable(&self.out)?;
            (self.history.trace(&selector, self.connection.timeout())?, Ok(()))
        } else {
            let (recording, watched) =
                self.connection.with(async |server| self.record(server).await)?;
            (recording.finish(), watched)
        };
        trace.save(&self.out)?;

        if trace.jobs.is_empty() {
            trace.notes.push("No pod was found, so there is nothing to simulate.".into());
        }
        if let Some(namespace) = &self.namespace {
            let namespace = printable(namespace);
            trace.notes.push(format!("The room of pods outside {namespace} counts as free."));
        }
        if self.watch.is_none() && !self.history.is_given() {
            trace.notes.push(
                "One moment shows few ends and few waits: --prometheus or --watch has them.".into(),
            );
        }
        let [nodes_file, pods_file] = Trace::files_in(&self.out).map(|it| it.display().to_string());
        let saved = Saved {
            nodes: trace.nodes.len(),
            pods: trace.jobs.len(),
            nodes_file,
            pods_file,
            notes: trace.notes,
        };
        self.output.print(&saved, Saved::text)?;
        watched.context("the watch ended early, and what it saw is saved")
    }

    /// A watch that fails still gives its recording.
    async fn record(&self, server: &Server) -> Result<(Recording, Result<()>)> {
        let of_pool = ListParams { label_selector: self.selector.clone(), ..ListParams::default() };
        let nodes: Vec<NodeObject> = server.list(&server.all(), of_pool).await?;
        ensure!(
            !nodes.is_empty(),
            "there are no nodes{}",
            self.selector.as_ref().map_or("", |_| " with those labels")
        );

        if let Some(namespace) = &self.namespace
            && server.lacks_namespace(namespace).await
        {
            let fault = format!("there is no namespace `{}`", printable(namespace));
            // It may yet be created while the watch runs.
            ensure!(self.watch.is_some(), fault);
            output::note(format_args!("So far {fault}."));
        }
        let pods = server.pods(self.namespace.as_deref());
        let (inventory, failure) = match self.inventory(server).await {
            Ok(inventory) => (inventory, None),
            Err(error) => (Inventory::default(), Some(error)),
        };
        let mut recording =
            Recording::new(&nodes, inventory, self.watch.map(|_| Timestamp::now()))?;
        if let Some(error) = failure {
            recording
                .note(format!("Any devices that are offered through DRA are missed, as {error}."));
        }
        recording.saw_only(server.list(&pods, ListParams::default()).await?, Timestamp::now());
        read_wanted_claims(server, &mut recording).await;
        let kinds = recording.take_wanted_owners().into_iter().map(|(_, owner)| owner.id.kind);
        for kind in kinds.collect::<BTreeSet<_>>() {
            read_owners(
                server,
                kind,
                self.namespace.as_deref(),
                ListParams::default(),
                &mut recording,
            )
            .await;
        }
        // Better to find out now than after an hour.
        check_writable(&self.out)?;
        let Some(length) = self.watch else { return Ok((recording, Ok(()))) };

        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        output::note(format_args!(
            "Watching the pods of {} for {}. Ctrl-C stops early and saves.",
            human::count(nodes.len(), "node"),
            human::span(length.as_secs_f64()),
        ));
        let watched = tokio::select! {
            failure = follow(server, pods, &mut recording) => failure,
            () = tokio::time::sleep(length) => Ok(()),
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        };
        Ok((recording, watched))
    }

    async fn inventory(&self, server: &Server) -> Result<Inventory> {
        let Some(mut inventory) = devices::supply(server).await? else {
            return Ok(Inventory::default());
        };
        devices::read_claims(server, self.namespace.as_deref(), &mut inventory).await?;
        Ok(inventory)
    }
}

/// Records through broken connections, and returns only if it cannot go on.
async fn follow(server: &Server, pods: Api<PodObject>, recording: &mut Recording) -> Result<()> {
    let mut events = pin!(watcher(pods, watcher::Config::default()).default_backoff());
    let (mut listed, mut is_broken) = (Vec::new(), false);
    while let Some(event) = events.next().await {
        // A relist is announced before it is tried, and so proves nothing.
        if matches!(&event, Ok(it) if !matches!(it, Event::Init)) && take(&mut is_broken) {
            output::note("Watching again.");
        }
        match event {
            Ok(Event::Init) => listed.clear(),
            Ok(Event::InitApply(pod)) => listed.push(pod),
            Ok(Event::InitDone) => {
                recording.saw_only(take(&mut listed), Timestamp::now());
            }
            Ok(Event::Apply(pod)) => recording.saw(pod),
            Ok(Event::Delete(pod)) => recording.saw_deleted(pod, Timestamp::now()),
            Err(error) => match cause_of(error, server) {
                cause if is_denial(&cause) => return Err(cause),
                _ if is_broken => {}
                cause => {
                    is_broken = true;
                    output::note(format_args!("Reconnecting: {cause}"));
                }
            },
        }
        ensure!(!recording.is_full(), "a trace can hold no more pods");
        read_wanted_claims(server, recording).await;
        for (namespace, owner) in recording.take_wanted_owners() {
            let by_name = ListParams::default().fields(&format!("metadata.name={}", owner.name));
            read_owners(server, owner.id.kind, Some(&namespace), by_name, recording).await;
        }
    }
    Ok(())
}

async fn read_wanted_claims(server: &Server, recording: &mut Recording) {
    for (namespace, claim) in recording.take_wanted_claims() {
        if let Err(error) =
            devices::read_claim(server, &namespace, &claim, recording.inventory()).await
        {
            recording.note(format!("Some DRA claims are unknown, as {error}."));
        }
    }
}

/// A recording is worth having without them, so a failure is only noted.
async fn read_owners(
    server: &Server,
    kind: OwnerKind,
    namespace: Option<&str>,
    params: ListParams,
    recording: &mut Recording,
) {
    let Some(owner_type) = OwnerType::named(kind) else { return };
    for version in owner_type.apis() {
        let api: Api<DynamicObject> = match namespace {
            Some(namespace) => Api::namespaced_with(server.client.clone(), namespace, &version),
            None => Api::all_with(server.client.clone(), &version),
        };
        match server.list(&api, params.clone()).await {
            Ok(objects) => {
                let objects = objects.iter().filter_map(|it| serde_json::to_value(it).ok());
                return objects.for_each(|object| recording.saw_owner(owner_type, &object));
            }
            Err(error) if is_not_found(&error) => {}
            Err(error) => {
                let resource = owner_type.resource;
                return recording
                    .note(format!("Gangs that {resource} size are missed, as {error}."));
            }
        }
    }
}

fn cause_of(error: watcher::Error, server: &Server) -> anyhow::Error {
    match error {
        watcher::Error::InitialListFailed(cause)
        | watcher::Error::WatchStartFailed(cause)
        | watcher::Error::WatchFailed(cause) => server.describe(&cause),
        watcher::Error::WatchError(status) => server.describe(&kube::Error::Api(status)),
        watcher::Error::NoResourceVersion => error.into(),
    }
}

fn check_writable(folder: &Path) -> Result<()> {
    let probe = fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
    probe.map(drop).with_context(|| format!("{} cannot be written", folder.display()))
}

impl Saved {
    fn text(&self) -> String {
        let (nodes, pods) = (human::count(self.nodes, "node"), human::count(self.pods, "pod"));
        let mut lines = vec![format!("Saved {nodes} and {pods}.")];
        lines.extend(self.notes.iter().map(|note| format!("  {note}")));
        if self.pods > 0 {
            lines.push(format!(
                "\nNext: stowage simulate --nodes {} --pods {} --report report.html",
                self.nodes_file, self.pods_file
            ));
        }
        lines.join("\n")
    }
}
