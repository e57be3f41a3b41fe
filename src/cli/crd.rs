use anyhow::Result;

use super::output;
use crate::k8s::crd;

#[derive(Debug, clap::Args)]
#[command(
    about = "Print the definition of the PlacementPolicy resource",
    after_help = "Example:\n  stowage crd | kubectl apply --server-side -f -"
)]
pub struct Args {}

impl Args {
    #[expect(clippy::unused_self, reason = "every subcommand is run alike")]
    pub fn run(self) -> Result<()> {
        output::print(serde_saphyr::to_string(&crd::definition())?.trim_end())
    }
}
