//! How to reach the server, and to say who is asking.

use std::{net::IpAddr, path::PathBuf};

use anyhow::{Context, Result, ensure};
use http::{HeaderName, HeaderValue, Uri};
use kube::{
    Config,
    config::{KubeConfigOptions, Kubeconfig},
};
use serde_json::json;

#[derive(Debug, clap::Args)]
#[group(id = "access")]
pub struct Args {
    /// A header to send, such as 'X-Scope-OrgID: team-a' for a tenant of Mimir or Cortex
    #[arg(long = "header", value_name = "NAME: VALUE", value_parser = header, requires = "prometheus")]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The name for basic authentication
    #[arg(long, value_name = "NAME", requires_all = ["prometheus", "password_file"], conflicts_with = "token_file")]
    username: Option<String>,
    /// Its password
    #[arg(long, value_name = "FILE", requires = "username")]
    password_file: Option<PathBuf>,
    /// A bearer token to send
    #[arg(long, value_name = "FILE", requires = "prometheus")]
    token_file: Option<PathBuf>,
    /// The authority that signed the server's certificate, as PEM
    #[arg(long, value_name = "FILE", requires = "prometheus")]
    ca_file: Option<PathBuf>,
    /// A client certificate, as PEM
    #[arg(long, value_name = "FILE", requires_all = ["prometheus", "key_file"])]
    cert_file: Option<PathBuf>,
    /// Its key, as PEM
    #[arg(long, value_name = "FILE", requires = "cert_file")]
    key_file: Option<PathBuf>,
}

impl Args {
    /// Kubernetes' client already knows tokens, passwords, certificates and proxies.
    pub async fn config(&self, url: &Uri) -> Result<Config> {
        let read = |file: &PathBuf| {
            std::fs::read_to_string(file).with_context(|| format!("cannot read {}", file.display()))
        };
        for file in [&self.ca_file, &self.cert_file, &self.key_file].into_iter().flatten() {
            ensure!(read(file)?.contains("-----BEGIN"), "{} is not in PEM format", file.display());
        }
        let token = self.token_file.as_ref().map(read).transpose()?;
        let password = self.password_file.as_ref().map(read).transpose()?;
        let file: Kubeconfig = serde_json::from_value(json!({
            "current-context": "own",
            "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
            "clusters": [{"name": "own", "cluster": {"server": url.to_string(), "certificate-authority": self.ca_file}}],
            "users": [{"name": "own", "user": {
                "token": token.as_deref().map(str::trim),
                "username": self.username,
                "password": password.as_deref().map(|it| it.trim_end_matches(['\r', '\n'])),
                "client-certificate": self.cert_file,
                "client-key": self.key_file,
            }}],
        }))?;
        let mut config =
            Config::from_custom_kubeconfig(file, &KubeConfigOptions::default()).await?;
        config.headers.clone_from(&self.headers);
        // A proxy's loopback is not ours, on which a port may be forwarded.
        config.proxy_url.take_if(|_| url.host().is_some_and(is_loopback));
        Ok(config)
    }
}

fn is_loopback(host: &str) -> bool {
    host == "localhost"
        || host.trim_matches(['[', ']']).parse().is_ok_and(|it: IpAddr| it.is_loopback())
}

fn header(text: &str) -> Result<(HeaderName, HeaderValue)> {
    let parts = text
        .split_once(':')
        .and_then(|(name, value)| Some((name.trim().parse().ok()?, value.trim().parse().ok()?)));
    parts.context("use a name and a value, such as 'X-Scope-OrgID: team-a'")
}
