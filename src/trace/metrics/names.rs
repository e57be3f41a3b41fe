//! kube-state-metrics keeps only letters, digits and underscores of a name.

/// Where the domain in a resource's name is taken to end.
const TOP_LEVEL_DOMAINS: [&str; 8] = ["com", "io", "ai", "org", "net", "dev", "cn", "sh"];

/// The key of a label or an annotation, as it is in a series.
pub fn mangled(key: &str) -> String {
    let mut name = String::new();
    let mut follows_lower_case = false;
    for letter in key.chars() {
        if letter.is_ascii_uppercase() && follows_lower_case {
            name.push('_');
        }
        follows_lower_case = letter.is_ascii_lowercase() || letter.is_ascii_digit();
        name.push(if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { '_' });
    }
    name
}

/// The likeliest name of a resource. `None` for one that takes no part in scheduling here.
pub fn resource(name: &str) -> Option<String> {
    let words: Vec<&str> = name.split('_').collect();
    let domain = words.iter().skip(1).position(|word| TOP_LEVEL_DOMAINS.contains(word));
    Some(match (&words[..], domain.map(|place| words.split_at(place + 2))) {
        (["attachable", ..] | [""], _) => return None,
        ([_] | ["ephemeral" | "hugepages", _], _) => words.join("-"),
        (_, Some((domain, ["mig", slices, memory]))) => {
            format!("{}/mig-{slices}.{memory}", domain.join("."))
        }
        (_, Some((domain, rest @ [_, ..]))) => format!("{}/{}", domain.join("."), rest.join("-")),
        _ => name.replacen('_', "/", 1),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn well_known_names_are_restored() {
        for name in [
            "cpu",
            "ephemeral-storage",
            "hugepages-2Mi",
            "nvidia.com/gpu",
            "nvidia.com/mig-1g.5gb",
            "vpc.amazonaws.com/efa",
            "rdma/hca_a",
        ] {
            assert_eq!(resource(&name.replace(['.', '/', '-'], "_")).as_deref(), Some(name));
        }
        assert_eq!(resource("attachable_volumes_aws_ebs"), None);
        assert_eq!(mangled("example.com/gpuModel"), "example_com_gpu_model");
    }
}
