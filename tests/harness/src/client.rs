//! JSON over HTTP by path, for the API server and for the containers' own ports.

use std::time::Duration;

use anyhow::{Context, Result};
use http::header::CONTENT_TYPE;
use http::{Method, Request};
use kube::Config;
use kube::config::{KubeConfigOptions, Kubeconfig};
use serde_json::{Value, json};

#[derive(Clone)]
pub struct Client(pub kube::Client);

impl Client {
    pub async fn from_kubeconfig(path: &str) -> Result<Self> {
        let file = Kubeconfig::read_from(path)?;
        Self::new(Config::from_custom_kubeconfig(file, &KubeConfigOptions::default()).await?)
    }

    /// Like the kubelet's probes, it does not verify certificates.
    pub fn loopback(scheme: &str, port: u16) -> Result<Self> {
        let mut config = Config::new(format!("{scheme}://127.0.0.1:{port}").parse()?);
        config.accept_invalid_certs = true;
        Self::new(config)
    }

    fn new(mut config: Config) -> Result<Self> {
        config.proxy_url = None;
        config.default_retry = false;
        config.connect_timeout = Some(Duration::from_secs(5));
        Ok(Self(config.try_into()?))
    }

    pub async fn text(&self, path: &str) -> Result<String> {
        self.send(Method::GET, path, Vec::new()).await
    }

    pub async fn get(&self, path: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.text(path).await?)?)
    }

    pub async fn post(&self, path: &str, body: &Value) -> Result<Value> {
        let reply = self.send(Method::POST, path, serde_json::to_vec(body)?).await?;
        Ok(serde_json::from_str(&reply)?)
    }

    /// A JSON merge patch.
    pub async fn patch(&self, path: &str, patch: &Value) -> Result<()> {
        self.send(Method::PATCH, path, serde_json::to_vec(patch)?).await.map(drop)
    }

    /// Deletes with no grace period.
    pub async fn delete(&self, path: &str) -> Result<()> {
        let options = serde_json::to_vec(&json!({"gracePeriodSeconds": 0}))?;
        self.send(Method::DELETE, path, options).await.map(drop)
    }

    pub async fn send(&self, method: Method, path: &str, body: Vec<u8>) -> Result<String> {
        let content_type = match method {
            Method::PATCH => "application/merge-patch+json",
            _ => "application/json",
        };
        self.send_as(content_type, method, path, body).await
    }

    pub async fn send_as(
        &self,
        content_type: &str,
        method: Method,
        path: &str,
        body: Vec<u8>,
    ) -> Result<String> {
        let request =
            Request::builder().method(&method).uri(path).header(CONTENT_TYPE, content_type);
        let reply = self.0.request_text(request.body(body)?).await;
        reply.with_context(|| format!("{method} {path}"))
    }
}

/// The HTTP status that a request was refused with, if it got that far.
pub fn status_code(error: &anyhow::Error) -> Option<u16> {
    match error.downcast_ref()? {
        kube::Error::Api(status) => Some(status.code),
        _ => None,
    }
}
