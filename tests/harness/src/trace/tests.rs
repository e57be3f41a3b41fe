use serde_json::json;

use super::notation;
use super::rows::{Reader, Row};

fn row(cells: &[(&str, &str)]) -> Row {
    cells.iter().map(|&(column, cell)| (column.to_owned(), cell.to_owned())).collect()
}

#[test]
fn a_selector_becomes_node_affinity() {
    let affinity = notation::affinity("zone!=a, gpu in (t4, v100),!spot", "").unwrap();
    let required = &affinity["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"];
    let expected = json!([
        {"key": "zone", "operator": "NotIn", "values": ["a"]},
        {"key": "gpu", "operator": "In", "values": ["t4", "v100"]},
        {"key": "spot", "operator": "DoesNotExist", "values": []},
    ]);
    assert_eq!(required["nodeSelectorTerms"][0]["matchExpressions"], expected);
}

#[test]
fn what_cannot_be_replayed_is_noted() {
    let mut reader = Reader::default();
    let plain = [("name", "web"), ("value", "1"), ("cpu", "1"), ("priority_class", "batch")];
    reader.pod(row(&plain)).unwrap();
    assert!(reader.notes.is_empty(), "{:?}", reader.notes);

    let odd = [("tolerations", "tier>3"), ("priority", "2000001000"), ("colour", "red")];
    let (namesake, _) = reader.pod(row(&[&plain[..], &odd].concat())).unwrap();
    assert_eq!((namesake.pod.name.as_str(), namesake.pod.priority), ("renamed-2", 1_000_000_000));
    for words in ["tier>3", "System priorities", "colour", "names repeat"] {
        assert!(reader.notes.iter().any(|note| note.contains(words)), "{words}");
    }
}

#[test]
fn gangs_and_time_limits_are_replayed() {
    let cells = [("gang", "train"), ("gang_size", "4"), ("time_limit", "90"), ("value", "1")];
    let (arrival, _) =
        Reader::default().pod(row(&[&cells[..], &[("name", "a")]].concat())).unwrap();
    assert_eq!(arrival.pod.manifest()["metadata"]["labels"]["stowage.dev/gang"], "train");
    assert_eq!((arrival.gang_size, arrival.limit.unwrap().as_secs()), (4, 90));
}
