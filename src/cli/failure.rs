//! How a failed command ends: its message and its exit code.

use std::{fmt::Display, io, process::ExitCode};

use super::output;

/// As clap exits for the faults that it finds itself.
const WRONG_USAGE: u8 = 2;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Misuse(String);

/// A fault in the arguments themselves, as opposed to one in a file or a cluster.
pub fn misuse(cause: impl Display) -> anyhow::Error {
    Misuse(format!("{cause:#}")).into()
}

pub fn report(error: &anyhow::Error) -> ExitCode {
    // The reader has all that it wants, as with `| head`.
    if error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    output::note(format_args!("error: {}", message(error)));
    if error.is::<Misuse>() { WRONG_USAGE.into() } else { ExitCode::FAILURE }
}

/// Each cause once, although some libraries also quote it in the error that it led to.
fn message(error: &anyhow::Error) -> String {
    let causes = error.chain().skip(1).map(ToString::to_string);
    causes.fold(error.to_string(), |said, cause| {
        if said.ends_with(&cause) { said } else { format!("{said}: {cause}") }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_cause_is_not_repeated() {
        let error = anyhow::anyhow!("no key").context("cannot sign: no key").context("in login");
        assert_eq!(message(&error), "in login: cannot sign: no key");
    }
}
