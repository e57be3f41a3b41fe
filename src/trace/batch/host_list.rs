//! Slurm's lists of nodes, such as `gpu[01-03,07],login1`.

use crate::engine::MAX_GANG_SIZE;

/// No host name is longer.
const LONGEST_NAME: usize = 253;

/// Fails with the cause.
pub fn expand(list: &str) -> Result<Vec<String>, String> {
    let malformed = || format!("`{list:.60}` is not a list of nodes such as `gpu[01-03,07]`");
    let too_long = || format!("there are more nodes than the limit of {MAX_GANG_SIZE}");
    let (mut names, mut stems, mut rest) = (Vec::new(), vec![String::new()], list);
    loop {
        let (text, tail) = rest.split_at(rest.find([',', '[']).unwrap_or(rest.len()));
        if text.contains([']', ' ']) || stems[0].len() + text.len() > LONGEST_NAME {
            return Err(malformed());
        }
        for stem in &mut stems {
            stem.push_str(text);
        }
        if let Some(tail) = tail.strip_prefix('[') {
            let (ranges, tail) = tail.split_once(']').ok_or_else(malformed)?;
            let mut numbers = Vec::new();
            for range in ranges.split(',') {
                numbers.extend(numbers_in(range).ok_or_else(malformed)?.take(MAX_GANG_SIZE + 1));
                if names.len() + stems.len() * numbers.len() > MAX_GANG_SIZE {
                    return Err(too_long());
                }
            }
            stems = stems
                .iter()
                .flat_map(|stem| numbers.iter().map(move |it| format!("{stem}{it}")))
                .collect();
            rest = tail;
            continue;
        }
        if stems[0].is_empty() {
            return Err(malformed());
        }
        names.extend(std::mem::replace(&mut stems, vec![String::new()]));
        match tail.strip_prefix(',') {
            _ if names.len() > MAX_GANG_SIZE => return Err(too_long()),
            Some(tail) => rest = tail,
            None => return Ok(names),
        }
    }
}

/// At least one. The first number's width is that of all.
fn numbers_in(range: &str) -> Option<impl Iterator<Item = String>> {
    let (first, last) = range.split_once('-').unwrap_or((range, range));
    let (width, numbers) = (first.len(), first.parse::<u32>().ok()?..=last.parse().ok()?);
    (!numbers.is_empty() && width <= 10)
        .then(|| numbers.map(move |number| format!("{number:0width$}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_keep_their_width_and_multiply() {
        assert_eq!(
            expand("gpu[08-10,3],login").unwrap(),
            ["gpu08", "gpu09", "gpu10", "gpu3", "login"]
        );
        assert_eq!(expand("r[1-2]n[1-2]b").unwrap(), ["r1n1b", "r1n2b", "r2n1b", "r2n2b"]);
        assert_eq!(expand("n[1-4096]").unwrap().len(), 4096);
        for list in ["", "a,", "n[", "n[]", "n[2-1]", "n]", "n[a]", "n[0-4096]", "r[1-99]n[1-99]"] {
            assert!(expand(list).is_err(), "{list}");
        }
    }
}
