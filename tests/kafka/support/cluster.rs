//! Brokers of a test's own, which it may stop and start.

use std::process::Command;

use tempfile::TempDir;

pub struct Cluster {
    folder: TempDir,
    pub address: String,
}

impl Cluster {
    pub fn start(brokers: usize, properties: &str) -> Self {
        let mut cluster = Self { folder: TempDir::new().unwrap(), address: String::new() };
        let file = cluster.folder.path().join("extra.properties");
        std::fs::write(&file, properties).unwrap();
        let printed = cluster.script(&[
            "start",
            "--brokers",
            &brokers.to_string(),
            "--properties",
            file.to_str().unwrap(),
        ]);
        cluster.address = printed.lines().last().unwrap().to_owned();
        cluster
    }

    /// Runs `scripts/kafka` on this cluster.
    pub fn script(&self, arguments: &[&str]) -> String {
        let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/kafka"))
            .args(arguments)
            .arg("--dir")
            .arg(self.folder.path())
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.script(&["reset"]);
    }
}
