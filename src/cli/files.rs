//! The files that a command is asked to write. They are checked first, so that a long run does not
//! end in a typo.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::trace::{is_standard_input, write_atomically};

pub fn check_folder_of(file: &Path) -> Result<()> {
    if let Some(folder) = file.parent().filter(|it| !it.as_os_str().is_empty() && !it.is_dir()) {
        bail!("cannot write {}: there is no folder {}", file.display(), folder.display());
    }
    Ok(())
}

/// Refuses an output that would replace an input or another output. Pipes and devices may be shared.
pub fn check_distinct<'a>(
    inputs: impl Iterator<Item = &'a PathBuf>,
    outputs: impl Iterator<Item = &'a PathBuf>,
) -> Result<()> {
    let identity = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path));
    let inputs = inputs.filter(|path| !is_standard_input(path));
    let mut taken: Vec<PathBuf> = inputs.filter_map(|path| identity(path).ok()).collect();
    for file in outputs {
        let file = identity(file)?;
        let clashes = taken.contains(&file) && (file.is_file() || !file.exists());
        ensure!(!clashes, "{} is named twice, and would be written over", file.display());
        taken.push(file);
    }
    Ok(())
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    write_atomically(path, bytes).with_context(|| format!("cannot write {}", path.display()))
}
