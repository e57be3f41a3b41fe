use super::*;
use crate::trace::draw::Error;

#[test]
fn pods_that_never_end_are_drawn_until_the_scarcest_resource_is_overbooked() {
    let pods = "name,cpu,nvidia.com/gpu,node\ndaemon,1,2,big\na,1,1,\nb,2,1,\n";
    let trace = try_read(NODES, pods).unwrap();
    let drawn = trace.drawn_to_load(1.5, 1).unwrap();
    assert_eq!(drawn.waiting().count(), 9);
    assert_eq!(drawn.jobs[0], trace.jobs[0]);
    assert_eq!(drawn, trace.drawn_to_load(1.5, 1).unwrap());
    assert_ne!(drawn, trace.drawn_to_load(1.5, 2).unwrap());
}

#[test]
fn pods_that_end_arrive_at_the_rate_that_keeps_the_load_up() {
    let pods = "name,arrival,duration,nvidia.com/gpu\na,0,64,1\nb,8192,64,1\n";
    let drawn = try_read(NODES, pods).unwrap().drawn_to_load(2.0, 1).unwrap();
    // Nine more than the rate alone takes, as the last ones run partly after the window.
    assert_eq!(drawn.jobs.len(), 2 * 8 * 8192 / 64 + 9);
    assert!(drawn.jobs.is_sorted_by_key(|job| job.arrival));
    assert!((8000.0..=8192.0).contains(&drawn.jobs.last().unwrap().arrival.seconds()));
}

#[test]
fn pods_with_no_known_end_among_others_do_not_thin_the_load() {
    let pods = "name,arrival,duration,nvidia.com/gpu\na,0,1h,1\nb,1h,1h,1\nc,24h,,1\n";
    let drawn = try_read(NODES, pods).unwrap().drawn_to_load(20.0, 1).unwrap();
    let hours = |job: &crate::trace::TracePod| {
        let left = 24.0 - job.arrival.seconds() / 3600.0;
        job.duration.map_or(left, |_| left.min(1.0))
    };
    let load = drawn.jobs.iter().map(hours).sum::<f64>() / (24.0 * 8.0);
    assert!((18.0..22.0).contains(&load), "{load}");
}

#[test]
fn a_load_that_cannot_be_reached_is_refused() {
    let drawn = |pods, load| try_read(NODES, pods).unwrap().drawn_to_load(load, 1);
    assert_eq!(drawn("name,cpu\na,1", 0.0), Err(Error::InvalidLoad(0.0)));
    assert_eq!(drawn("name,cpu\na,1", 1e9), Err(Error::TooManyPods));
    assert_eq!(drawn("name,cpu\na,0", 1.0), Err(Error::NoDemand));
    assert_eq!(drawn("name,cpu\na,65", 1.0), Err(Error::NothingFits));
}

#[test]
fn pods_that_fit_on_no_node_are_no_part_of_the_load() {
    let pods = "name,nvidia.com/gpu,selector\nhuge,9,\nchoosy,1,no=such\nsmall,1,\n";
    let drawn = try_read(NODES, pods).unwrap().drawn_to_load(1.5, 1).unwrap();
    assert_eq!(drawn.jobs.len(), 12);
    assert!(names(&drawn).iter().all(|name| name.starts_with("small")));
    assert!(drawn.notes.concat().contains("make no whole gang: 2."), "{:?}", drawn.notes);
}
