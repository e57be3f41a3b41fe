use std::sync::Arc;

use super::{Origin, PAGES, frame, is_loopback, query::Query};
use crate::{
    engine::{Node, Pod, PodState, Progress, Time},
    picture::{Facts, Picture, SeenPod, Sight, Source},
    trace::GPU,
};

const MARKUP: &str = "\"><script>alert(1)</script>";

/// Each node is full of pods, and every name ends in this.
fn pool(nodes: usize, waiting: usize, ending: &str) -> Facts {
    let mut facts = Facts::default();
    let pod = |name: String, state: PodState| {
        let (requests, namespace) =
            (Arc::new([(GPU, 1)].into_iter().collect()), format!("ml{ending}"));
        (name.clone(), SeenPod::new(Pod { namespace, name, requests, state, ..Pod::default() }))
    };
    for nth in 0..nodes {
        let (name, labels) =
            (format!("{nth}{ending}"), [("rack".into(), format!("{}{ending}", nth / 8))].into());
        let state = PodState::Bound { node: name.clone(), ours: true };
        facts.pods.extend((0..8).map(|gpu| pod(format!("{gpu}-on-{name}"), state.clone())));
        let allocatable = [(GPU, 8)].into_iter().collect();
        facts.nodes.insert(name.clone(), Node { name, labels, allocatable, ..Node::default() });
    }
    facts.pods.extend(
        (0..waiting)
            .map(|nth| pod(format!("{nth}{ending}"), PodState::Waiting(Progress::default()))),
    );
    facts
}

fn pages(mut facts: Facts, query: &str) -> [String; 6] {
    let (picture, query) =
        (Picture::of(&mut facts, Time(0)), Query::of(&format!("/{query}").parse().unwrap()));
    PAGES.map(|page| frame::page(page, &Origin::Demo, &picture, &query).into_string())
}

#[test]
fn names_stay_text_on_every_page() {
    let (name, namespace) = (format!("0{MARKUP}"), format!("ml{MARKUP}"));
    let query = super::query::link(
        "",
        [("name", &*name), ("namespace", &namespace), ("q", MARKUP), ("team", &namespace)],
    );
    for page in pages(pool(2, 2, MARKUP), &query) {
        assert!(
            page.matches("&lt;script&gt;alert").count() > 1 && !page.contains("<script>"),
            "{page}"
        );
    }
}

#[test]
fn a_large_pool_makes_small_pages_and_its_last_job_can_be_found() {
    for page in pages(pool(1000, 10_000, ""), "") {
        assert!(page.matches("</").count() < 5000, "{}", page.matches("</").count());
    }
    for query in ["?page=999", "?q=ML+9999"] {
        assert!(pages(pool(1, 10_000, ""), query)[1].contains("name=9999"), "{query}");
    }
}

#[test]
fn a_page_says_why_it_shows_nothing() {
    let seeing = |source, sight| Facts { sights: [(source, sight)].into(), ..Facts::default() };
    for (facts, page, words) in [
        (Facts::default(), 0, "The pool has no nodes"),
        (Facts::default(), 1, "No job waits"),
        (Facts::default(), 3, "No team uses the pool"),
        (Facts::default(), 4, "No pod of this job waits or runs"),
        (seeing(Source::Pods, Sight::Loading), 1, "Reading the cluster"),
        (seeing(Source::Pods, Sight::Forbidden("no".into())), 1, "You may not list these pods"),
        (seeing(Source::Nodes, Sight::Forbidden("no".into())), 2, "You may not see the nodes"),
        (seeing(Source::Pods, Sight::Lost("no".into())), 0, "Cut off from the cluster"),
        (seeing(Source::Policies, Sight::Unserved), 0, "Stowage is not installed"),
    ] {
        assert!(pages(facts, "")[page].contains(words), "{words}");
    }
}

#[test]
fn only_loopback_names_are_answered() {
    for host in ["localhost", "LocalHost:8417", "127.0.0.1:1", "[::1]:8417"] {
        assert!(is_loopback(host), "{host}");
    }
    for host in [
        "",
        "example.com",
        "localhost.example.com",
        "127.0.0.1.example.com",
        "localhost@example.com",
        "0.0.0.0",
    ] {
        assert!(!is_loopback(host), "{host}");
    }
}
