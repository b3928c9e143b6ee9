//! The brokers: one on its own, or three that replicate through a proxy which adds a round trip.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use procfs::process::Process;

use crate::contender::cpu_seconds;

const ONE_WAY: Duration = Duration::from_millis(1);
/// A second loopback address. Brokers announce it, so clients and followers all use the proxy.
const PROXY_HOST: [u8; 4] = [127, 0, 0, 2];

pub struct Cluster {
    pub address: String,
    brokers: Vec<Process>,
    /// Set if it was started here, and must be stopped.
    _owned: Option<Folder>,
}

struct Folder(PathBuf);

impl Cluster {
    /// One that `scripts/kafka` is running.
    pub fn at(dir: &Path) -> anyhow::Result<Self> {
        let find = || -> anyhow::Result<Self> {
            let read = |name: &str| std::fs::read_to_string(dir.join(name));
            let address = read("address")?.trim().to_owned();
            let broker = |node| -> anyhow::Result<_> {
                Ok(Process::new(read(&format!("node-{node}/pid"))?.trim().parse()?)?)
            };
            let brokers = (1..=address.split(',').count()).map(broker).collect::<Result<_, _>>()?;
            Ok(Self { address, brokers, _owned: None })
        };
        let dir = dir.display();
        find().with_context(|| {
            format!("no broker runs in {dir}; run scripts/kafka start --dir {dir}")
        })
    }

    /// Starts three brokers, on which every topic has three replicas.
    pub fn replicated() -> anyhow::Result<Self> {
        let dir = Folder(concat!(env!("CARGO_MANIFEST_DIR"), "/target/bench/replicated").into());
        dir.kafka(&["reset"])?;
        std::fs::create_dir_all(&dir.0)?;
        let (properties, host) = (dir.0.join("properties"), std::net::Ipv4Addr::from(PROXY_HOST));
        std::fs::write(&properties, format!("advertised.listeners=PLAINTEXT://{host}:@PORT@\n"))?;
        dir.kafka(&["start", "--brokers", "3", "--properties", &properties.to_string_lossy()])?;

        let (found, mut proxies) = (Self::at(&dir.0)?, Vec::new());
        for broker in found.address.split(',') {
            let broker: SocketAddr = broker.parse()?;
            let listener = TcpListener::bind((host, broker.port()))?;
            proxies.push(listener.local_addr()?.to_string());
            std::thread::spawn(move || {
                listener.incoming().flatten().for_each(|client| _ = relay(&client, broker));
            });
        }
        Ok(Self { address: proxies.join(","), brokers: found.brokers, _owned: Some(dir) })
    }

    pub fn cpu_seconds(&self) -> anyhow::Result<f64> {
        self.brokers.iter().map(cpu_seconds).sum()
    }
}

impl Folder {
    fn kafka(&self, arguments: &[&str]) -> anyhow::Result<()> {
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/kafka"));
        let status =
            script.args(arguments).arg("--dir").arg(&self.0).stdout(Stdio::null()).status()?;
        ensure!(status.success(), "scripts/kafka {} failed", arguments[0]);
        Ok(())
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.kafka(&["reset"]).unwrap_or_else(|error| eprintln!("{error}"));
    }
}

fn relay(client: &TcpStream, broker: SocketAddr) -> io::Result<()> {
    let broker = TcpStream::connect(broker)?;
    delay(client.try_clone()?, broker.try_clone()?)?;
    delay(broker, client.try_clone()?)
}

/// Reading and writing have a thread each, so that bytes do not wait out the delay of earlier ones.
fn delay(mut from: TcpStream, mut to: TcpStream) -> io::Result<()> {
    to.set_nodelay(true)?;
    let (line, under_way) = channel();
    std::thread::spawn(move || {
        let mut buffer = vec![0; 256 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer)
            && line.send((Instant::now() + ONE_WAY, buffer[..length].to_vec())).is_ok()
        {}
    });
    std::thread::spawn(move || {
        let write = |(due, bytes): (Instant, Vec<u8>)| {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)
        };
        under_way.into_iter().try_for_each(write).ok();
        to.shutdown(Shutdown::Both).ok();
    });
    Ok(())
}
