//! `stowage guarantee`.

use serde_json::json;

use crate::support::Folder;

#[test]
fn guarantee_shows_the_default_the_best_and_a_given_pair() {
    let folder = Folder::new();
    let text = folder.run("guarantee -d 2 --q1 0.1 --q2 0.2");
    let row = |name| text.lines().find(|it| it.starts_with(name)).unwrap_or_default();
    assert!(row("default").contains("12.84") && row("best").contains("12.16"), "{text}");
    assert!(row("given").contains("proves nothing"), "{text}");

    let report = folder.json("guarantee -a vmkp -d 2 --q1 0.5");
    assert_eq!(report["algorithm"], "VMKP");
    assert_eq!(report["given"], json!({"q1": 0.5, "q2": 0.5, "ratio": null}));
    assert!((report["default"]["ratio"].as_f64().unwrap() - 9.31).abs() < 0.005);
}

#[test]
fn guarantee_says_what_is_wrong_with_its_arguments() {
    let folder = Folder::new();
    let cases = [
        ("--q1 0.5", "both --q1 and --q2"),
        ("--q1 -0.5 --q2 0.7", "0 <= q1 <= q2 <= 1"),
        ("-a VMKP --q1 0.5 --q2 0.7", "--q1 alone"),
        ("-a Adaptive", "no proven ratio"),
    ];
    for (arguments, cause) in cases {
        folder.assert_misused(&format!("guarantee {arguments}"), &[cause]);
    }
    folder.assert_misused("guarantee -d 0", &["--dimensions"]);
}
