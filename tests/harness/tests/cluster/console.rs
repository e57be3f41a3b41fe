//! `stowage ui` in Chromium. The screenshots are left beside each test's logs.

use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::Result;
use harness::browser::Browser;
use harness::client::Client;
use harness::objects::Pod;
use harness::sandbox::{Process, Sandbox, free_port};
use harness::tools;
use harness::wait::{STARTUP, eventually};
use serde_json::json;

use crate::support::{held, is_installed, pool, tenant, test_name};

/// How far a page scrolls sideways, whether it is dark, and the least contrast of any text.
const LOOK: &str = include_str!("look.js");

async fn serve(sandbox: &Sandbox, args: &[&str]) -> Result<(Process, u16)> {
    let port = free_port();
    let process = sandbox.spawn(
        "ui",
        tools::command("stowage")?.args(["ui", "--port", &port.to_string()]).args(args),
    )?;
    let client = Client::loopback("http", port)?;
    eventually("the console", STARTUP, || client.text("/style.css")).await?;
    Ok((process, port))
}

#[tokio::test]
async fn the_demo_reads_well_everywhere_works_by_keyboard_and_says_when_it_is_cut_off() -> Result<()>
{
    let sandbox = Sandbox::new(&test_name())?;
    let (console, port) = serve(&sandbox, &["--demo"]).await?;
    for (request, status) in [
        ("GET / HTTP/1.0\r\nHost: example.com", "403"),
        ("POST / HTTP/1.0\r\nHost: localhost", "405"),
    ] {
        let (mut connection, mut answer) =
            (TcpStream::connect(("127.0.0.1", port))?, String::new());
        write!(connection, "{request}\r\n\r\n")?;
        connection.read_to_string(&mut answer)?;
        assert!(
            answer.starts_with(&format!("HTTP/1.0 {status}")) && !answer.contains("<html"),
            "{answer}"
        );
    }
    if !is_installed("chromium") {
        return Ok(());
    }
    let (mut browser, home) = (Browser::start()?, format!("http://127.0.0.1:{port}/"));
    browser.open(&home)?;
    let link = |browser: &mut Browser, selector: &str| {
        anyhow::Ok(
            browser
                .evaluate(&format!("document.querySelector('{selector}').href"))?
                .as_str()
                .unwrap()
                .to_owned(),
        )
    };
    let details =
        [("job", link(&mut browser, "tbody th a")?), ("node", link(&mut browser, "a.name")?)];
    let views = [("pool", ""), ("queue", "queue"), ("plan", "plan"), ("teams", "teams")]
        .map(|(name, path)| (name, format!("{home}{path}")));
    for (name, url) in views.iter().chain(&details) {
        for (width, scheme) in [(1280, "light"), (1280, "dark"), (375, "light"), (375, "dark")] {
            browser.emulate(width, scheme)?;
            browser.open(url)?;
            browser.screenshot(&sandbox.logs().join(format!("{name}-{width}-{scheme}.png")))?;
            let look = browser.evaluate(LOOK)?;
            assert!(
                look["overflow"] == 0 && look["isDark"] == (scheme == "dark"),
                "{name}, {width}: {look}"
            );
            assert!(look["contrast"].as_f64().unwrap() >= 4.5, "{name}, {scheme}: {look}");
        }
    }

    browser.open(&home)?;
    browser.press("2")?;
    browser.until("location.pathname == '/queue' && document.readyState == 'complete'")?;
    for key in "/vision".chars() {
        browser.press(&key.to_string())?;
    }
    browser.until("/^\\d+ of \\d+ waiting/.test(document.querySelector('h1').innerText) && document.activeElement.value == 'vision'")?;
    browser.press("Tab")?;
    browser.press("Enter")?;
    browser.until("location.pathname == '/job' && document.title.startsWith('vision-')")?;

    assert_eq!(browser.errors, [""; 0]);
    assert!(
        browser.requests.len() > 20 && browser.requests.iter().all(|it| it.starts_with(&home)),
        "{:?}",
        browser.requests
    );
    drop(console);
    browser.until_it_says("Cut off")
}

/// The browser blocks its thread, and the cluster needs one.
#[tokio::test(flavor = "multi_thread")]
async fn the_console_follows_a_cluster_as_far_as_its_user_may_look() -> Result<()> {
    if !is_installed("chromium") {
        return Ok(());
    }
    let cluster = pool(&["gpu-node"]).await?;
    let (control_plane, mut browser) = (&cluster.control_plane, Browser::start()?);
    let (_admins, port) =
        serve(&control_plane.sandbox, &["--kubeconfig", &control_plane.kubeconfig]).await?;
    let home = format!("http://127.0.0.1:{port}");
    browser.open(&format!("{home}/"))?;
    browser.until_it_says("0 of 8 GPUs")?;
    cluster.submit(&Pod::new("resident", 6)).await?;
    cluster.create(&Pod::new("large", 8)).await?;
    held(&cluster, "large", &["Draining"]).await?;
    browser.until_it_says("6 of 8 GPUs")?;
    browser.until_it_says("1 pod on gpu-node")?;

    let markup = "<img src=x onerror=alert(1)>";
    cluster.run("stowage", &["hold", "large", "--reason", markup]).await?;
    browser.open(&format!("{home}/job?namespace=default&name=large"))?;
    browser.until_it_says(markup)?;
    browser.until_it_says("OnHold")?;
    assert_eq!(browser.evaluate("document.querySelectorAll('main img').length")?, json!(0));

    let (_tenants, port) =
        serve(&control_plane.sandbox, &["--kubeconfig", &tenant(&cluster, "get,list").await?])
            .await?;
    browser.open(&format!("http://127.0.0.1:{port}/"))?;
    browser.until_it_says("You may not see the nodes")?;
    browser.open(&format!("http://127.0.0.1:{port}/queue"))?;
    browser.until_it_says("OnHold")?;
    browser.until_it_says("Only the pods of namespace default")?;
    cluster.scale_to_zero().await?;
    browser.until_it_says("Stowage is not running")?;
    control_plane.kill_api_server();
    browser.until_it_says("Cut off from the cluster")?;
    assert_eq!(browser.errors, [""; 0]);
    Ok(())
}
