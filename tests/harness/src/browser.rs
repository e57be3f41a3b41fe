//! A headless Chromium, driven through its debugging protocol on a pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::wait::SOON;

/// Chromium reads from descriptor 3 and writes to 4, and ends when the pipe closes. Its sandbox
/// cannot start as root, as in most containers. It resolves no name.
const START: &str = r#"exec chromium --headless --no-sandbox --remote-debugging-pipe --user-data-dir="$0" \
    --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' 3<&0 4>&1 </dev/null >/dev/null 2>&1"#;

pub struct Browser {
    process: Child,
    replies: BufReader<ChildStdout>,
    session: Value,
    calls: u64,
    /// What pages have thrown, logged as an error or been refused, and every address that they asked for.
    pub errors: Vec<String>,
    pub requests: Vec<String>,
    _profile: TempDir,
}

impl Browser {
    pub fn start() -> Result<Self> {
        let profile = TempDir::new()?;
        let mut command = Command::new("sh");
        command.args(["-c", START]).arg(profile.path());
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let replies = BufReader::new(process.stdout.take().context("it has no output")?);
        let (session, calls, errors, requests) = Default::default();
        let mut browser =
            Self { process, replies, session, calls, errors, requests, _profile: profile };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}))?;
        let attachment = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session = browser.call("Target.attachToTarget", attachment)?["sessionId"].take();
        for domain in ["Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}))?;
        }
        Ok(browser)
    }

    /// `scheme` is `light` or `dark`.
    pub fn emulate(&mut self, width: u32, scheme: &str) -> Result<()> {
        let screen =
            json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", screen)?;
        let features = json!([{"name": "prefers-color-scheme", "value": scheme}]);
        self.call("Emulation.setEmulatedMedia", json!({"features": features})).map(drop)
    }

    pub fn open(&mut self, url: &str) -> Result<()> {
        self.call("Page.navigate", json!({"url": url}))?;
        self.until(&format!("location.href == {} && document.readyState == 'complete'", json!(url)))
    }

    pub fn evaluate(&mut self, script: &str) -> Result<Value> {
        let request = json!({"expression": script, "returnByValue": true, "awaitPromise": true});
        let mut reply = self.call("Runtime.evaluate", request)?;
        ensure!(reply["exceptionDetails"].is_null(), "{script}: {}", reply["exceptionDetails"]);
        Ok(reply["result"]["value"].take())
    }

    /// Waits for a script to give `true`.
    pub fn until(&mut self, script: &str) -> Result<()> {
        let start = Instant::now();
        while !self.evaluate(script).is_ok_and(|it| it == true) {
            if start.elapsed() > SOON {
                bail!("`{script}` does not hold on: {}", self.evaluate("document.body.innerText")?);
            }
            sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    pub fn until_it_says(&mut self, words: &str) -> Result<()> {
        self.until(&format!("document.body.innerText.includes({})", json!(words)))
    }

    /// A character, `Tab` or `Enter`.
    pub fn press(&mut self, key: &str) -> Result<()> {
        let (code, text) = match key {
            "Tab" => (9, ""),
            "Enter" => (13, "\r"),
            _ => (0, key),
        };
        let event =
            json!({"type": "keyDown", "key": key, "text": text, "windowsVirtualKeyCode": code});
        self.call("Input.dispatchKeyEvent", event).map(drop)
    }

    pub fn screenshot(&mut self, file: &Path) -> Result<()> {
        let image = self.call("Page.captureScreenshot", json!({}))?;
        Ok(std::fs::write(
            file,
            BASE64_STANDARD.decode(image["data"].as_str().unwrap_or_default())?,
        )?)
    }

    fn call(&mut self, method: &str, params: Value) -> Result<Value> {
        self.calls += 1;
        let mut request = json!({"id": self.calls, "method": method, "params": params});
        if !self.session.is_null() {
            request["sessionId"] = self.session.clone();
        }
        self.process
            .stdin
            .as_ref()
            .context("it is closed")?
            .write_all(format!("{request}\0").as_bytes())?;
        loop {
            let mut bytes = Vec::new();
            self.replies.read_until(0, &mut bytes)?;
            let mut reply: Value =
                serde_json::from_slice(bytes.strip_suffix(&[0]).context("Chromium has ended")?)?;
            let news = &reply["params"];
            match reply["method"].as_str() {
                Some("Runtime.exceptionThrown") => self.errors.push(news.to_string()),
                Some("Log.entryAdded") if news["entry"]["level"] == "error" => {
                    self.errors.push(news.to_string())
                }
                Some("Network.requestWillBeSent") => {
                    self.requests.extend(news["request"]["url"].as_str().map(Into::into))
                }
                None if reply["id"] == self.calls => {
                    ensure!(reply["error"].is_null(), "{method}: {}", reply["error"]);
                    return Ok(reply["result"].take());
                }
                _ => {}
            }
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Waiting closes the pipe first.
        let _ = self.process.wait();
    }
}
