//! `stowage bump`, `hold` and `release`, which write and delete `QueueOverride`s.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail};
use k8s_openapi::api::authentication::v1::SelfSubjectReview;
use kube::{
    ResourceExt,
    api::{DeleteParams, ListParams, PostParams},
};

use super::{
    connection::{Connection, Server, is_denial, is_not_found},
    job_name::JobName,
    liveness, output,
};
use crate::{
    human::{count, printable},
    k8s::{
        PodObject,
        condition::Admitted,
        crd::{Action, QueueOverride, QueueOverrideSpec},
    },
    picture::{Liveness, SeenPod},
};

/// The members of a gang that get an event.
const PODS_TOLD: usize = 16;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The job, as NAME, NAMESPACE/NAME, pod/NAME or job/NAME. A gang's member stands for its gang
    job: JobName,
    /// The job's namespace [default: the context's]
    #[arg(short, long)]
    namespace: Option<String>,
    /// Why, for the job's owner to read in the event
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// The chart's schedulerName, if it was changed
    #[arg(long, value_name = "NAME", default_value = "stowage")]
    scheduler_name: String,
    #[command(flatten)]
    connection: Connection,
}

/// A job, with its pods that wait for Stowage and the overrides that were ordered for it.
struct Subject {
    namespace: String,
    name: String,
    pods: Vec<PodObject>,
    /// The UIDs of the controllers that make its pods and no others.
    controllers: BTreeSet<String>,
    overrides: Vec<QueueOverride>,
}

impl Args {
    /// With no action, it releases the job.
    pub fn run(self, action: Option<Action>) -> Result<()> {
        let namespace = self.job.namespace(self.namespace.as_deref())?;
        self.connection.with(async |server| {
            let namespace = namespace.unwrap_or(server.client.default_namespace());
            let (subject, by) = (self.find(namespace, action, server).await?, user(server).await);
            let (reason, done) = match action {
                Some(Action::Bump) => ("Bumped", "bumped to the front of the queue"),
                Some(Action::Hold) => ("PutOnHold", "put on hold"),
                None => ("Released", "released, and waits in its own turn"),
            };
            let outcome = subject.change(action, by.clone(), self.reason.clone(), server).await;
            outcome.map_err(for_administrators)?;

            let why = self.reason.as_ref().map(|it| format!(": {it:.500}")).unwrap_or_default();
            let message = format!("By {}, the job was {done}{why}", by.as_deref().unwrap_or("an administrator"));
            let (job, pods) = (printable(&subject.name), count(subject.pods.len(), "waiting pod"));
            output::print(format_args!("{namespace}/{job}, with {pods}, was {done}."))?;
            for pod in subject.pods.iter().take(PODS_TOLD) {
                server.tell(pod, ("Normal", reason), &message).await.context("its event was not written")?;
            }
            if liveness::check(server).await?.0 == Liveness::NotRunning {
                output::note("Stowage is not running. This takes effect once it is.");
            } else if action.is_some() && subject.pods.iter().all(|it| Admitted::of(it).is_none()) {
                output::note("Stowage has said nothing of this job yet. This has effect only under a policy in Enforce.");
            }
            Ok(())
        })
    }

    async fn find(
        &self,
        namespace: &str,
        action: Option<Action>,
        server: &Server,
    ) -> Result<Subject> {
        let mut overrides = server
            .list(&server.all::<QueueOverride>(), ListParams::default())
            .await
            .map_err(for_administrators)?;
        overrides.retain(|it| it.spec.namespace == namespace);
        let mut name = self.job.name.clone();
        let mut pods = match self.job.pods(namespace, server).await {
            // A held Job may have no pods just now.
            Err(_) if action.is_none() && overrides.iter().any(|it| it.spec.job == name) => {
                Vec::new()
            }
            pods => pods?,
        };
        let see = |pod: &PodObject| SeenPod::of(pod, &self.scheduler_name);
        let gangs: BTreeSet<String> =
            pods.iter().filter_map(|it| Some(see(it)?.gang()?.into())).collect();
        if let Some(gang) = gangs.first().filter(|_| pods.len() == 1) {
            name.clone_from(gang);
        }
        let mut others = server.list(&server.pods(Some(namespace)), ListParams::default()).await?;
        others.retain(|it| !it.is_finished() && pods.iter().all(|own| own.id() != it.id()));
        pods.extend(others.extract_if(.., |it| {
            see(it).is_some_and(|it| gangs.iter().any(|gang| it.is_of_job(gang)))
        }));
        let [seen, seen_others]: [Vec<SeenPod>; 2] =
            [&pods, &others].map(|pods| pods.iter().filter_map(see).collect());
        let applies = |it: &QueueOverride| reaches(it, &seen);
        let is_held = overrides.iter().any(|it| it.spec.action == Action::Hold && applies(it));
        // An order for a larger job is not undone by way of one of its pods.
        let reaches_others = |it: &QueueOverride| reaches(it, &seen_others);
        let larger = overrides
            .iter()
            .find(|it| applies(it) && reaches_others(it))
            .map(|it| it.spec.job.clone());
        overrides.retain(|it| it.spec.job == name || (applies(it) && !reaches_others(it)));
        pods.retain(|it| it.node_name().is_none() && !it.is_finished());
        let controllers = &controllers_of(pods.iter().filter(|it| it.name_any() != name))
            - &controllers_of(others.iter());
        let (is_ours, shown) = (seen.iter().any(|it| it.is_ours), printable(&name));
        match action {
            None if overrides.is_empty() => match larger {
                Some(job) => bail!(
                    "{namespace}/{shown} is on hold or bumped as a part of {}; release that",
                    printable(&job)
                ),
                None => bail!("{namespace}/{shown} is neither on hold nor bumped"),
            },
            Some(_) if !is_ours => {
                bail!("{namespace}/{shown} does not name the scheduler {}", self.scheduler_name)
            }
            Some(_) if pods.is_empty() => bail!(
                "no pod of {namespace}/{shown} waits, and those that have started are left alone"
            ),
            Some(Action::Bump) if is_held => {
                bail!("{namespace}/{shown} is on hold; release it first")
            }
            _ => Ok(Subject { namespace: namespace.into(), name, pods, controllers, overrides }),
        }
    }
}

impl Subject {
    async fn change(
        &self,
        action: Option<Action>,
        by: Option<String>,
        reason: Option<String>,
        server: &Server,
    ) -> Result<()> {
        let api = server.all::<QueueOverride>();
        if let Some(action) = action {
            // A hold follows a job to the pods that it makes later. A bump would have no end there.
            let controllers = self.controllers.iter().filter(|_| action == Action::Hold);
            let spec = QueueOverrideSpec {
                action,
                namespace: self.namespace.clone(),
                job: self.name.clone(),
                pods: self.pods.iter().filter_map(ResourceExt::uid).collect(),
                controllers: controllers.cloned().collect(),
                by,
                reason,
            };
            let mut object = QueueOverride::new("", spec);
            (object.metadata.name, object.metadata.generate_name) =
                (None, Some(format!("{}-", self.namespace)));
            server.answer(api.create(&PostParams::default(), &object)).await?;
        }
        for old in self.overrides.iter().filter(|it| action.is_none() || it.spec.job == self.name) {
            match server.answer(api.delete(&old.name_any(), &DeleteParams::default())).await {
                Err(error) if !is_not_found(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}

fn reaches(order: &QueueOverride, pods: &[SeenPod]) -> bool {
    let order = order.spec.to_override();
    pods.iter().any(|it| order.applies_to(&it.pod))
}

fn controllers_of<'a>(pods: impl Iterator<Item = &'a PodObject>) -> BTreeSet<String> {
    let owners = pods.flat_map(ResourceExt::owner_references);
    owners.filter(|it| it.controller == Some(true)).map(|it| it.uid.clone()).collect()
}

async fn user(server: &Server) -> Option<String> {
    let (api, question) = (server.all::<SelfSubjectReview>(), SelfSubjectReview::default());
    server
        .answer(api.create(&PostParams::default(), &question))
        .await
        .ok()?
        .status?
        .user_info?
        .username
}

fn for_administrators(error: anyhow::Error) -> anyhow::Error {
    if is_denial(&error) {
        error.context(
            "this needs the right to list, create and delete QueueOverrides across the cluster",
        )
    } else if is_not_found(&error) {
        error.context("the cluster knows no QueueOverride; `stowage crd` prints its definition")
    } else {
        error
    }
}
