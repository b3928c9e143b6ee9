//! The programs under test, each as a child process.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, bail, ensure};
use bidmatch::mechanism::Mechanism;
use procfs::process::Process;
use tempfile::TempDir;

use crate::copy::{self, Job, Volume};
use crate::site::Site;

const WORKERS: &str = "BIDMATCH__SERVICE__WORKERS";
const PEER_JAR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/bench/streams/peer.jar");

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Contender {
    Bidmatch(Mechanism),
    /// With these words after its default tuning.
    Streams(String),
    Copy,
}

impl std::fmt::Display for Contender {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(&match self {
            Self::Bidmatch(Mechanism::On) => "bidmatch".into(),
            Self::Bidmatch(mechanism) => format!("bidmatch {mechanism}"),
            Self::Streams(variant) => format!("streams {variant}").trim_end().to_owned(),
            Self::Copy => "copy".into(),
        })
    }
}

/// What a contender needs to start.
pub struct Launch<'a> {
    pub contender: &'a Contender,
    /// `None` leaves the service its default.
    pub workers: Option<usize>,
    pub peer_tuning: String,
    pub volume: Option<Volume>,
}

impl Launch<'_> {
    /// Starts a process with an empty disk. It is a static member, so that after a kill it takes
    /// its predecessor's place without waiting for the session to time out.
    pub fn start(&self, site: &Site<'_>) -> anyhow::Result<Running> {
        let (names, disk) = (&site.names, TempDir::new()?);
        let (mut command, greeting) = match self.contender {
            Contender::Bidmatch(mechanism) => {
                let mut command = bidmatch(site);
                command
                    .arg("serve")
                    .env("BIDMATCH__AUCTIONS__DEFAULT_MECHANISM", mechanism.to_string())
                    .env("BIDMATCH__KAFKA__INSTANCE_ID", "only")
                    .env("BIDMATCH__HTTP__LISTEN", "127.0.0.1:0");
                if let Some(workers) = self.workers.filter(|_| std::env::var_os(WORKERS).is_none())
                {
                    command.env(WORKERS, workers.to_string());
                }
                (command, "listening")
            }
            Contender::Streams(variant) => {
                ensure!(Path::new(PEER_JAR).exists(), "the peer is not built; run scripts/bench");
                let words = self.peer_tuning.split_whitespace().chain(variant.split_whitespace());
                let (options, settings): (Vec<_>, Vec<_>) =
                    words.partition(|word| word.starts_with('-'));
                let mut command = Command::new("java");
                command.arg("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn").args(options);
                command
                    .args(["-jar", PEER_JAR, "consumer.group.instance.id=only"])
                    .args(settings)
                    .args([
                        format!("bootstrap.servers={}", site.cluster.address),
                        format!("application.id={}", names.group),
                        format!("state.dir={}", disk.path().join("state").display()),
                        format!("peer.input={}", names.input),
                        format!("peer.output={}", names.output),
                    ]);
                (command, "peer starting")
            }
            Contender::Copy => {
                let volume = self.volume.context("bidmatch must run before the copy loop")?;
                let job =
                    Job { brokers: site.cluster.address.clone(), names: names.clone(), volume };
                let mut command = Command::new(std::env::current_exe()?);
                command.env(copy::JOB_VARIABLE, serde_json::to_string(&job)?);
                (command, "")
            }
        };
        let log = disk.path().join("log");
        let file = File::create(&log)?;
        let child = command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file).spawn();
        let child = child.with_context(|| format!("cannot run {:?}", command.get_program()))?;
        Ok(Running { process: Process::new(child.id() as i32)?, child, log, greeting, _disk: disk })
    }
}

/// A contender's process. Dropping it sends SIGKILL.
pub struct Running {
    pub process: Process,
    child: Child,
    log: PathBuf,
    /// What it logs once the program is loaded, before it first talks to the broker.
    greeting: &'static str,
    _disk: TempDir,
}

impl Running {
    pub fn ensure_alive(&mut self) -> anyhow::Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("the process ended with {status}"),
            None => Ok(()),
        }
    }

    pub fn has_loaded(&self) -> bool {
        self.log().contains(self.greeting)
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    pub fn peak_resident_mb(&self) -> anyhow::Result<f64> {
        Ok(self.process.status()?.vmhwm.context("the process has ended")? as f64 / 1024.0)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// Every contender gets the topics that the service makes.
pub fn create_topics(site: &Site<'_>) -> anyhow::Result<()> {
    let partitions = site.sent.len().to_string();
    let output = bidmatch(site).args(["topics", "create", "--partitions", &partitions]).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

/// User and system time, of all threads.
pub fn cpu_seconds(process: &Process) -> anyhow::Result<f64> {
    let stat = process.stat()?;
    Ok((stat.utime + stat.stime) as f64 / procfs::ticks_per_second() as f64)
}

fn bidmatch(site: &Site<'_>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bidmatch"));
    command.env_remove("BIDMATCH__TOPICS__PAYMENTS").envs([
        ("BIDMATCH__KAFKA__BROKERS", &site.cluster.address),
        ("BIDMATCH__KAFKA__GROUP_ID", &site.names.group),
        ("BIDMATCH__TOPICS__INPUT", &site.names.input),
        ("BIDMATCH__TOPICS__OUTPUT", &site.names.output),
        ("BIDMATCH__TOPICS__STATE", &site.names.state),
        ("BIDMATCH__TOPICS__DEAD_LETTER", &site.names.dead_letter),
    ]);
    command
}
