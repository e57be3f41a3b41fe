use super::*;
use crate::simulate::Synthetic;

const POLICY: &str = "\
# A pool of GPUs.
kind: PlacementPolicy
metadata:
  name: gpus
spec:
  algorithm: VGAP
  maxHold: 1h
  precedence: 3
  reservation: {maxShare: 0.5}
  podSelector: &team
    matchLabels: {team: ml}
  resources:
    - cpu
    - memory
  value:
    prices:
      example.com/fpga: 2
      nvidia.com/gpu: 1.5
    nodeFactors:
      - {factor: 2, podSelector: *team}
      - nodeSelector:
        factor: 3
";

fn checked(text: &str) -> Result<PolicyFile, Error> {
    let file = PolicyFile::parse(Path::new("p.yaml"), text)?;
    file.check_resources(&Synthetic::Burst.trace(1))?;
    Ok(file)
}

#[track_caller]
fn assert_refused(text: &str, line: usize, cause: &str) {
    let message = checked(text).unwrap_err().to_string();
    let place = message.strip_prefix(&format!("p.yaml, line {line}"));
    assert!(place.is_some_and(|rest| rest.starts_with([':', ','])), "not line {line}: {message}");
    assert!(message.contains(cause), "expected {cause} in: {message}");
}

#[test]
fn a_sound_file_is_read_as_serde_reads_it() {
    let plain: Value = serde_saphyr::from_str(POLICY).unwrap();
    let spec = serde_json::from_value(plain["spec"].clone()).unwrap();
    assert!(checked(POLICY).unwrap().policies().eq([&PlacementPolicy::new("gpus", spec)]));
}

#[test]
fn a_slip_is_named_with_its_line() {
    for (right, wrong, line, cause) in [
        ("maxHold", "maxhold", 7, "spec: unknown field `maxhold`: did you mean `maxHold`?"),
        ("factor: 3", "factr: 3", 22, "spec.value.nodeFactors[1]: unknown field"),
        ("matchLabels", "matchLabel", 11, "did you mean `matchLabels`?"),
        ("  algorithm: VGAP", "  mode: Enforce\nalgorithm: VGAP\nstatus:", 7, "under `spec`"),
        ("PlacementPolicy", "Pod", 2, "2: this is a Pod, not a PlacementPolicy"),
        ("VGAP", "vgap", 6, "spec.algorithm: `vgap` is not a choice: did you mean `VGAP`?"),
        ("precedence: 3", "precedence: high", 8, "spec.precedence: invalid type"),
        ("- memory", "- 4", 14, "spec.resources[1]: invalid type"),
        ("gpu: 1.5", "gpu: dear", 18, "spec.value.prices.nvidia.com/gpu: invalid type"),
        ("{maxShare: 0.5}", "[0.5]", 9, "spec.reservation: expected fields"),
        ("        factor: 3\n", "", 21, "missing field `factor`"),
        ("1h", "soon", 7, "policy `gpus`: spec.maxHold: `soon` is not a duration"),
        ("gpu: 1.5", "gpu: -1", 18, "-1.0 is not from 0"),
        ("factor: 3", "factor: -3", 22, "spec.value.nodeFactors[1].factor"),
        ("- memory", "- nvidia.com/gpus", 14, "did you mean `nvidia.com/gpu`?"),
        ("nvidia.com/gpu", "gpu", 18, "did you mean `nvidia.com/gpu`?"),
        ("  algorithm", "\talgorithm", 6, "tab"),
    ] {
        assert_refused(&POLICY.replace(right, wrong), line, cause);
    }
}

#[test]
fn lines_count_through_documents_lists_and_json() {
    assert_refused("spec: {}\n---\n---\nspec: {}", 4, "two policies are named `default`");
    assert_refused("spec: {}\n---\nmetadata: {name: b}\nspec: 5", 4, "spec: expected fields");
    assert_refused("{\n  \"spec\": {\n    \"mode\": \"Watch\"\n  }\n}", 3, "not a choice");

    let list =
        "kind: List\nitems:\n- metadata: {name: a}\n- {metadata: {name: b}, status: {held: 1}}\n";
    assert_eq!(checked(list).unwrap().policies().count(), 2);
    assert_refused(&format!("{list}- spek: {{}}"), 5, "did you mean `spec`?");
    assert_refused(&format!("{list}-\n"), 5, "expected a PlacementPolicy");
}

#[test]
fn a_file_with_no_policy_is_refused() {
    for text in ["# nothing", "null", "items: []"] {
        let message = checked(text).unwrap_err().to_string();
        assert_eq!(message, "p.yaml: there is no PlacementPolicy in it");
    }
}
