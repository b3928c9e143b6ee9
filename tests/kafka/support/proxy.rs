//! Stands between one replica and the test broker, and holds back one chosen message. That puts a
//! fault at an exact step with no hook in the binary.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;

use super::{Site, eventually};

/// Requests of Kafka's protocol.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Api {
    Produce,
    Fetch,
    /// AddPartitionsToTxn or AddOffsetsToTxn. Either may begin a transaction, and holds up the other.
    AddToTxn,
    TxnOffsetCommit,
    EndTxn,
}

impl Api {
    fn of(key: i16) -> Option<Self> {
        match key {
            0 => Some(Self::Produce),
            1 => Some(Self::Fetch),
            24 | 25 => Some(Self::AddToTxn),
            26 => Some(Self::EndTxn),
            28 => Some(Self::TxnOffsetCommit),
            _ => None,
        }
    }
}

/// Whether a message is held before or after the broker has acted on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Request,
    Response,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Trap {
    Open,
    Set(Api, Way),
    Holding,
}

#[derive(Clone)]
pub struct Proxy {
    address: SocketAddr,
    broker: SocketAddr,
    trap: Arc<Mutex<Trap>>,
}

impl Proxy {
    /// Also returns the site as reached through the proxy.
    pub fn before(site: &Site) -> (Self, Site) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, broker) =
            (listener.local_addr().unwrap(), site.settings().kafka.brokers[0].parse().unwrap());
        let proxy = Self { address, broker, trap: Arc::new(Mutex::new(Trap::Open)) };
        let accepting = proxy.clone();
        std::thread::spawn(move || {
            listener
                .incoming()
                .for_each(|client| drop(client.and_then(|client| accepting.connect(client))))
        });
        (proxy, site.with("kafka.brokers", address))
    }

    pub fn hold_next(&self, api: Api, way: Way) {
        *self.trap.lock() = Trap::Set(api, way);
    }

    #[track_caller]
    pub fn wait_holding(&self) {
        eventually("the message to hold", || *self.trap.lock() == Trap::Holding);
    }

    /// Delivers the held message, even if its sender has died since.
    pub fn release(&self) {
        *self.trap.lock() = Trap::Open;
    }

    fn connect(&self, client: TcpStream) -> io::Result<()> {
        let broker = TcpStream::connect(self.broker)?;
        let (asked, to_answer) = mpsc::channel();
        // Every request here is answered, and in order.
        self.pump(Way::Request, &client, &broker, move |frame| {
            let key = i16::from_be_bytes([frame[4], frame[5]]);
            asked.send(key).ok();
            key
        })?;
        let (real, own) = (advertised(self.broker), advertised(self.address));
        self.pump(Way::Response, &broker, &client, move |frame| {
            while let Some(at) = frame.windows(real.len()).position(|bytes| bytes == real) {
                frame[at..at + real.len()].copy_from_slice(&own);
            }
            to_answer.recv().unwrap_or(-1)
        })
    }

    /// Copies frames on a thread of its own. `inspect` may change one, and returns its API key.
    fn pump(
        &self,
        way: Way,
        from: &TcpStream,
        to: &TcpStream,
        mut inspect: impl FnMut(&mut [u8]) -> i16 + Send + 'static,
    ) -> io::Result<()> {
        let (mut from, mut to, trap) = (from.try_clone()?, to.try_clone()?, Arc::clone(&self.trap));
        to.set_nodelay(true)?;
        std::thread::spawn(move || {
            while let Ok(mut frame) = read_frame(&mut from) {
                let (api, mut trap_now) = (Api::of(inspect(&mut frame)), trap.lock());
                let held = api.is_some_and(|api| *trap_now == Trap::Set(api, way));
                if held {
                    *trap_now = Trap::Holding;
                }
                drop(trap_now);
                while held && *trap.lock() == Trap::Holding {
                    std::thread::sleep(std::time::Duration::from_millis(10));
                }
                if to.write_all(&frame).is_err() {
                    break;
                }
            }
            to.shutdown(Shutdown::Write).ok();
        });
        Ok(())
    }
}

/// A host and port as brokers announce them.
fn advertised(address: SocketAddr) -> Vec<u8> {
    [address.ip().to_string().as_bytes(), &i32::from(address.port()).to_be_bytes()].concat()
}

fn read_frame(from: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    from.read_exact(&mut length)?;
    let mut frame = length.to_vec();
    frame.resize(4 + u32::from_be_bytes(length) as usize, 0);
    from.read_exact(&mut frame[4..]).map(|()| frame)
}
