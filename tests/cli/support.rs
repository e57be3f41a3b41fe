use std::{fs, path::PathBuf, process::Command};

use serde_json::Value;
use tempfile::TempDir;

pub const NODES: &str = "name,cpu,memory,nvidia.com/gpu\ngpu-1,64,256Gi,8\n";
/// Of which `huge` never fits.
pub const PODS: &str = "\
name,arrival,duration,value,cpu,memory,nvidia.com/gpu
small,0,1h,1.5,500m,4Gi,1
large,90,1h,4,8,64Gi,4
huge,2h,1h,9,8,64Gi,9
";
pub const SIMULATE: &str = "simulate --nodes nodes.csv --pods pods.csv";

/// A user's working folder, which is also their home.
pub struct Folder(TempDir);

impl Folder {
    /// With `nodes.csv` and `pods.csv` in it.
    pub fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("nodes.csv", NODES);
        folder.write("pods.csv", PODS);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The environment is emptied, so that no kubeconfig of the developer's can be found.
    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stowage"));
        command.args(args.split_whitespace()).current_dir(&self.0);
        command.env_clear().env("HOME", self.0.path());
        command
    }

    /// What a successful run prints.
    #[track_caller]
    pub fn run(&self, args: &str) -> String {
        let output = self.command(args).output().unwrap();
        assert!(output.status.success(), "{args}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, args: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{args} -o json"))).unwrap()
    }

    /// It must exit with 1, print no result, and say all of `parts`. Returns what it said.
    #[track_caller]
    pub fn assert_fails(&self, args: &str, parts: &[&str]) -> String {
        self.assert_exits(1, args, parts)
    }

    /// The same for wrong usage, which exits with 2.
    #[track_caller]
    pub fn assert_misused(&self, args: &str, parts: &[&str]) {
        self.assert_exits(2, args, parts);
    }

    #[track_caller]
    fn assert_exits(&self, code: i32, args: &str, parts: &[&str]) -> String {
        let output = self.command(args).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(code), 0), "{args}: {said}");
        assert!(parts.iter().all(|part| said.contains(part)), "expected {parts:?} in: {said}");
        said.into()
    }
}
