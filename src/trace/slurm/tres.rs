//! What a job takes or a node has, which Slurm calls trackable resources.

use std::collections::BTreeMap;

use crate::trace::batch::Amounts;

/// What releases before 19.05 print in place of `gpu`.
const GPU_PLUGIN_ID: &str = "7696487";

#[derive(Debug, Clone, Default)]
pub struct Tres {
    pub cores: u64,
    pub mebibytes: u64,
    pub nodes: u64,
    /// Whether it has a generic resource that is neither GPUs nor shards of them.
    pub has_other_gres: bool,
    gpus: ByModel,
    shards: ByModel,
}

/// A site may track the models, the total or both.
#[derive(Debug, Clone, Default)]
struct ByModel {
    untyped: u64,
    typed: BTreeMap<String, u64>,
}

impl Tres {
    /// Such as `cpu=8,gres/gpu=2,gres/gpu:a100=2,mem=64G,node=1`. Fails with the cause.
    pub fn parse(list: &str) -> Result<Self, String> {
        let mut tres = Self::default();
        for item in list.split(',') {
            let (name, amount) = (item.trim().split_once('='))
                .ok_or_else(|| format!("`{list:.60}` is not a list such as `cpu=8,mem=64G`"))?;
            let kind = name.to_ascii_lowercase();
            let has_unit = !amount.ends_with(|it: char| it.is_ascii_digit());
            match &*kind {
                "mem" if has_unit => tres.add(name, scaled(amount)? / f64::from(1 << 20)),
                "cpu" | "mem" | "node" => tres.add(name, scaled(amount)?),
                _ if kind.starts_with("gres/") => tres.add(name, scaled(amount)?),
                _ => {}
            }
        }
        Ok(tres)
    }

    /// `name` is such as `cpu` or `gres/gpu:a100`, and memory is in MiB.
    pub fn add(&mut self, name: &str, amount: f64) {
        let (kind, model) = name.split_once(':').unwrap_or((name, ""));
        let total = match &*kind.to_ascii_lowercase() {
            "cpu" => &mut self.cores,
            "mem" => &mut self.mebibytes,
            "node" => &mut self.nodes,
            "gres/gpu" => self.gpus.of(model),
            "gres/shard" => self.shards.of(model),
            other => {
                self.has_other_gres |= other.starts_with("gres/") && amount > 0.0;
                return;
            }
        };
        *total = total.saturating_add(amount as u64);
    }

    /// Adds so many `times` a list such as `gpu:a100:4(S:0-1),shard:16`. Fails with the cause.
    pub fn add_gres(&mut self, list: &str, times: u64) -> Result<(), String> {
        // What is in brackets names sockets or devices, and may have commas of its own.
        let bare: String =
            list.split('(').map(|it| it.rsplit(')').next().unwrap_or_default()).collect();
        for item in bare.split(',').map(str::trim).filter(|it| !matches!(*it, "" | "N/A")) {
            let is_filler =
                |word: &&str| word.starts_with("PER_") || matches!(*word, "gres" | "no_consume");
            let mut words: Vec<&str> =
                item.split([':', '/', '=']).filter(|it| !is_filler(it)).collect();
            let count = match words[..] {
                [_, _, .., count] => scaled(count).map(Some)?,
                [_, count_or_model] => scaled(count_or_model).ok(),
                _ => None,
            };
            words.truncate(words.len() - usize::from(count.is_some()));
            let name = words.join(":").replace(GPU_PLUGIN_ID, "gpu");
            self.add(&format!("gres/{name}"), count.unwrap_or(1.0) * times as f64);
        }
        Ok(())
    }

    pub fn gpus(&self) -> u64 {
        self.gpus.total()
    }

    pub fn amounts(&self) -> Amounts {
        [self.cores, self.mebibytes, self.gpus(), self.shards.total()]
    }

    pub fn models(&self) -> Vec<String> {
        let typed = if self.gpus() > 0 { &self.gpus.typed } else { &self.shards.typed };
        typed.iter().filter(|(_, count)| **count > 0).map(|(model, _)| model.clone()).collect()
    }
}

impl ByModel {
    fn of(&mut self, model: &str) -> &mut u64 {
        if model.is_empty() {
            &mut self.untyped
        } else {
            self.typed.entry(model.into()).or_default()
        }
    }

    fn total(&self) -> u64 {
        self.typed.values().copied().fold(0, u64::saturating_add).max(self.untyped)
    }
}

/// Slurm's `K`, `M`, `G`, `T` and `P` are powers of 1,024. Fails with the cause.
pub fn scaled(text: &str) -> Result<f64, String> {
    let unit = (1..).zip("KMGTP".chars()).find_map(|(power, unit)| {
        Some((text.strip_suffix([unit, unit.to_ascii_lowercase()])?, power))
    });
    let (number, power) = unit.unwrap_or((text, 0));
    let number = number
        .parse::<f64>()
        .ok()
        .map(|it| it * 1024_f64.powi(power))
        .filter(|it| (0.0..1e18).contains(it));
    number.ok_or_else(|| format!("`{text:.60}` is not an amount such as 8 or 64G"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generic_resources_are_read_as_each_release_prints_them() {
        for (list, gpus, shards, models) in [
            ("(null)", 0, 0, ""),
            ("gpu", 1, 0, ""),
            ("gpu:2", 2, 0, ""),
            ("7696487:2", 2, 0, ""),
            ("gpu:a100", 1, 0, "a100"),
            ("gpu:2080:4", 4, 0, "2080"),
            ("PER_NODE:gpu:v100:2", 2, 0, "v100"),
            ("gpu:a100:4(S:0,2),gpu:1g.5gb:7(S:1),shard:a100:16,tmp:10G", 11, 16, "1g.5gb a100"),
        ] {
            let mut tres = Tres::default();
            tres.add_gres(list, 1).unwrap();
            assert_eq!(
                (tres.amounts(), tres.models().join(" ")),
                ([0, 0, gpus, shards], models.into()),
                "{list}"
            );
        }
    }
}
