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

    /// Each broker is a rack of its own, and serves the readers that name it.
    pub fn with_racks(brokers: usize, properties: &str) -> Self {
        let selector = "org.apache.kafka.common.replica.RackAwareReplicaSelector";
        Self::start(
            brokers,
            &format!("broker.rack=@PORT@\nreplica.selector.class={selector}\n{properties}"),
        )
    }

    /// The rack of a broker, counted from 0.
    pub fn rack(&self, broker: usize) -> &str {
        self.address.split(',').nth(broker).unwrap().rsplit(':').next().unwrap()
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
