//! What `make dist` builds, here around the binary that is being tested.

use std::fs;
use std::process::Command;

use anyhow::Result;
use harness::tools::{self, output, repository};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::is_installed;

const IMAGE: &str = "localhost/team/stowage:test";

#[tokio::test]
async fn the_image_runs_as_its_user_and_the_archive_as_a_kubectl_plugin() -> Result<()> {
    if !is_installed("buildah") {
        return Ok(());
    }
    let folder = TempDir::new()?;
    let root = folder.path().display();
    let storage =
        format!("[storage]\ndriver = 'vfs'\ngraphroot = '{root}/images'\nrunroot = '{root}/run'\n");
    fs::write(folder.path().join("storage.conf"), storage)?;
    let shell = async |script: &str| {
        let mut command = Command::new("bash");
        command
            .args(["-ec", script])
            .current_dir(&folder)
            .env("CONTAINERS_STORAGE_CONF", format!("{root}/storage.conf"));
        for (name, program) in [("STOWAGE", "stowage"), ("HELM", "helm"), ("KUBECTL", "kubectl")] {
            command.env(name, tools::command(program)?.get_program());
        }
        command.env("PACKAGING", repository("packaging")).env("KUBECONFIG", "/dev/null");
        output(command).await
    };
    shell(&format!(r#""$PACKAGING/dist.sh" "$STOWAGE" dist {IMAGE} https://example.com/v1"#))
        .await?;
    let checked = shell("cd dist && sha256sum --check SHA256SUMS").await?;
    assert_eq!(checked.matches(": OK").count(), 4, "{checked}");

    let container = shell("buildah from --quiet oci-archive:$(ls dist/*-image-*.tar)").await?;
    let mount = shell(&format!(
        "mkdir -m 777 out; echo buildah run --isolation chroot -v {root}/out:/out {}",
        container.trim()
    ))
    .await?;
    let printed = shell(&format!(
        "{} stowage simulate --synthetic burst --replays 1 --report /out/report.html",
        mount.trim()
    ))
    .await?;
    assert!(printed.contains("Stowage"), "{printed}");
    assert_eq!(shell("stat -c %u out/report.html").await?.trim(), "65532");

    let version = tools::run("stowage", &["--version"]).await?;
    let as_plugin = r#"mkdir bin; tar -xzf dist/*.tar.gz -C bin; PATH="$PWD/bin:$PATH" "$KUBECTL" stowage --version"#;
    assert_eq!(shell(as_plugin).await?, version);
    let manifest: Value =
        serde_saphyr::from_str(&fs::read_to_string(folder.path().join("dist/stowage.yaml"))?)?;
    let (uri, sum) =
        ["uri", "sha256"].map(|it| manifest["spec"]["platforms"][0][it].as_str().unwrap()).into();
    let listed = format!("{sum}  {}\n", uri.trim_start_matches("https://example.com/v1/"));
    assert!(
        fs::read_to_string(folder.path().join("dist/SHA256SUMS"))?.contains(&listed),
        "{manifest}"
    );
    assert!(
        shell(r#""$HELM" template stowage dist/*.tgz"#)
            .await?
            .contains(&format!("image: {IMAGE}\n"))
    );
    Ok(())
}
