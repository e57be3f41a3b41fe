//! Guessing what a misspelt word was meant to be.

/// The candidate that the word most resembles, if it resembles any.
pub fn nearest<'a, Word: AsRef<str> + ?Sized + 'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a Word>,
) -> Option<&'a str> {
    let word = word.to_lowercase();
    (candidates.into_iter().map(AsRef::as_ref))
        .filter_map(|candidate| Some((distance(&word, &candidate.to_lowercase())?, candidate)))
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// Ends a message with the nearest candidate, or else with all of them.
pub fn suggestion(word: &str, candidates: &[&str]) -> String {
    match nearest(word, candidates) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("there are: {}", candidates.join(", ")),
    }
}

/// The edits between two words, if they are few enough to be a slip. `gpu` is no edit away from
/// `nvidia.com/gpu`, so that it is not taken for `cpu`.
fn distance(word: &str, candidate: &str) -> Option<usize> {
    let slip = |meant: &str| {
        let allowed = meant.len().div_ceil(4);
        (word.len().abs_diff(meant.len()) <= allowed)
            .then(|| strsim::osa_distance(word, meant))
            .filter(|&edits| edits <= allowed)
    };
    let without_domain = candidate.rsplit_once('/').and_then(|(_, name)| slip(name));
    let shortened = (word.len() >= 3 && candidate.starts_with(word)).then_some(3);
    [slip(candidate), without_domain, shortened].into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_are_recognised_and_other_words_are_not() {
        let known = ["cpu", "memory", "nvidia.com/gpu", "duration"];
        for (word, meant) in [
            ("memroy", Some("memory")),
            ("mem", Some("memory")),
            ("GPU", Some("nvidia.com/gpu")),
            ("nvidia.com/gpus", Some("nvidia.com/gpu")),
            ("comment", None),
        ] {
            assert_eq!(nearest(word, known), meant, "{word}");
        }
    }
}
