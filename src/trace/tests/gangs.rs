use std::{collections::BTreeMap, path::Path};

use super::*;

const TWO_NODES: &str = "name,cpu,nvidia.com/gpu\na,64,8\nb,64,8\n";
const HEADINGS: &str = "name,namespace,cpu,gang,gang_size,gang_topology\n";

fn gangs(trace: &Trace) -> Vec<Option<(&str, usize)>> {
    trace.jobs.iter().map(|job| job.gang().map(|(gang, size)| (gang.name.as_str(), size))).collect()
}

#[test]
fn gang_columns_are_read_and_saved() {
    let trace =
        try_read(NODES, format!("{HEADINGS}a,,1,x,2,rack\nb,ml,1,x,4096,\nc,,1,,,\n")).unwrap();
    assert_eq!(gangs(&trace), [Some(("x", 2)), Some(("x", 4096)), None]);
    assert_ne!(trace.jobs[0].gang().unwrap().0.id, trace.jobs[1].gang().unwrap().0.id);
    assert_eq!(trace.jobs[0].gang_topology(), Some("rack"));
    assert_survives_saving(&trace);
}

#[test]
fn a_faulty_gang_is_refused_at_its_cell() {
    for (cells, words) in [
        ("x,,", "its `gang_size` is missing"),
        ("x,0,", "0 is not from 1 to 4096"),
        ("x,4097,", "4097 is not from 1 to 4096"),
        ("x,two,", "`two` is not a whole number"),
        (",2,", "the pod has no `gang`"),
        (",,rack", "the pod has no `gang`"),
    ] {
        assert_refused(NODES, format!("{HEADINGS}a,,1,{cells}\n"), &["line 2", words]);
    }
}

#[test]
fn a_column_that_is_only_like_a_gangs_is_still_skipped() {
    let trace = try_read(NODES, "name,cpu,lang,gang_id\na,1,go,7\n").unwrap();
    assert_eq!(
        (gangs(&trace), trace.notes.iter().filter(|it| it.contains("skipped")).count()),
        (vec![None], 2)
    );
}

#[test]
fn every_example_of_a_job_is_one_whole_gang() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/jobs");
    for file in examples.read_dir().unwrap().map(|file| file.unwrap().path()) {
        let trace = try_read(TWO_NODES, fs::read(&file).unwrap()).unwrap();
        let (found, gpus) =
            (gangs(&trace), trace.jobs.iter().map(|it| it.pod.requests.get("nvidia.com/gpu")));
        assert!(
            found.iter().all(|gang| *gang == Some((found[0].unwrap().0, found.len()))),
            "{file:?}: {found:?}"
        );
        assert_eq!(gpus.sum::<u64>(), 16, "{file:?}");
        assert_survives_saving(&trace);
    }
}

#[test]
fn each_group_of_a_set_and_each_volcano_job_is_a_gang() {
    let template = "{spec: {containers: [{resources: {requests: {cpu: 1}}}]}}";
    let manifests = format!(
        "apiVersion: leaderworkerset.x-k8s.io/v1\nkind: LeaderWorkerSet\nmetadata: {{name: serve}}\n\
         spec: {{replicas: 2, leaderWorkerTemplate: {{size: 2, workerTemplate: {template}}}}}\n---\n\
         apiVersion: batch.volcano.sh/v1alpha1\nkind: Job\nmetadata: {{name: train}}\n\
         spec: {{minAvailable: 2, tasks: [{{name: worker, replicas: 3, template: {template}}}]}}\n"
    );
    let trace = try_read(NODES, &manifests).unwrap();
    let expected = ["serve-0", "serve-0", "serve-1", "serve-1", "train", "train", "train"];
    assert_eq!(gangs(&trace), expected.map(|name| Some((name, 2))));
    assert_refused(
        NODES,
        manifests.replace("size: 2", "size: many"),
        &["LeaderWorkerSet serve", "leaderWorkerTemplate.size"],
    );
    assert_refused(
        NODES,
        manifests.replace("minAvailable: 2", "minAvailable: 5000"),
        &["Job train", "limit of 4096"],
    );
}

#[test]
fn a_running_gang_whose_other_members_have_gone_is_replayed_as_it_is() {
    let members = ["first", "second"].map(|name| {
        let mut pod = objects::live(name, 0, "big");
        pod["metadata"]["labels"] = serde_json::json!({"stowage.dev/gang": "job"});
        pod["metadata"]["annotations"] = serde_json::json!({"stowage.dev/gang-size": "3"});
        pod
    });
    let trace = try_read(NODES, serde_json::json!(members).to_string()).unwrap();
    assert_eq!(gangs(&trace), [Some(("job", 2)); 2]);
}

#[test]
fn a_gang_is_drawn_whole() {
    let pods = format!("{HEADINGS}a,,1,x,3,\nb,,1,,,\nc,,1,x,3,\nd,,1,x,3,\ne,,1,half,2,\n");
    let drawn = try_read(NODES, pods).unwrap().drawn_to_load(2.0, 1).unwrap();
    let mut members = BTreeMap::<_, usize>::new();
    gangs(&drawn).into_iter().flatten().for_each(|gang| *members.entry(gang).or_default() += 1);
    assert!(members.len() > 10 && members.iter().all(|(gang, &count)| (gang.1, count) == (3, 3)));
}

#[test]
fn a_job_template_may_ask_for_a_gang() {
    let job = "{metadata: {annotations: {stowage.dev/gang: true, stowage.dev/gang-topology: rack}}, \
        spec: {parallelism: 2, template: {spec: {containers: [{resources: {requests: {cpu: 1}}}]}}}}";
    let manifests = format!(
        "apiVersion: batch/v1\nkind: CronJob\nmetadata: {{name: cron}}\nspec: {{jobTemplate: {job}}}\n---\n\
         apiVersion: jobset.x-k8s.io/v1alpha2\nkind: JobSet\nmetadata: {{name: set}}\n\
         spec: {{replicatedJobs: [{{name: a, replicas: 2, template: {job}}}]}}\n"
    );
    let trace = try_read(NODES, manifests).unwrap();
    let expected = ["cron", "cron", "set-a-0", "set-a-0", "set-a-1", "set-a-1"];
    assert_eq!(gangs(&trace), expected.map(|name| Some((name, 2))));
    assert!(trace.jobs.iter().all(|job| job.gang_topology() == Some("rack")));
}

#[test]
fn the_pods_that_make_up_the_minimum_of_each_volcano_task_come_first() {
    let task = |name: &str, replicas: usize| {
        format!(
            "{{name: {name}, replicas: {replicas}, minAvailable: 1, template: {{spec: {{containers: [{{name: main}}]}}}}}}"
        )
    };
    let (prefill, decode) = (task("prefill", 3), task("decode", 1));
    let job = format!(
        "apiVersion: batch.volcano.sh/v1alpha1\nkind: Job\nmetadata: {{name: serve}}\nspec: {{minAvailable: 2, tasks: [{prefill}, {decode}]}}\n"
    );
    let trace = try_read(TWO_NODES, job).unwrap();
    let is_decode: Vec<bool> = trace.jobs.iter().map(|it| it.pod.name.contains("decode")).collect();
    assert_eq!(is_decode, [false, true, false, false]);
}
