//! Stands between replicas and the test brokers, and holds back or reorders chosen messages. That
//! puts a fault at an exact step with no hook in the binary.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Site, eventually};

/// Requests of Kafka's protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Api {
    Produce,
    Fetch,
    ListOffsets,
    /// AddPartitionsToTxn or AddOffsetsToTxn. Either may begin a transaction, and holds up the other.
    AddToTxn,
    TxnOffsetCommit,
    EndTxn,
    Other,
}

/// Whether a message is met before or after the broker has acted on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Request,
    Response,
}

/// A message on its way.
pub struct Frame<'a> {
    pub api: Api,
    pub way: Way,
    bytes: &'a [u8],
}

/// What becomes of a message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Pass,
    /// It and all behind it wait for [`Proxy::release`].
    Hold,
    /// It waits for [`Proxy::deliver`], and later ones overtake it.
    SetAside,
    /// The same, and its sender's connection breaks.
    Strand,
}

/// Where a message is going.
type Outlet = Arc<Mutex<TcpStream>>;
type Rule = Box<dyn FnMut(&Frame<'_>) -> Fate + Send>;

#[derive(Clone)]
pub struct Proxy(Arc<Shared>);

struct Shared {
    /// Each broker's address as it is announced, and its stand-in's.
    routes: Vec<[Vec<u8>; 2]>,
    rule: Mutex<Option<Rule>>,
    holding: Mutex<bool>,
    aside: Mutex<Vec<(Outlet, Vec<u8>)>>,
    /// The clients' ends of the open connections, by port.
    clients: Mutex<HashMap<u16, TcpStream>>,
}

impl Api {
    fn of(key: i16) -> Self {
        match key {
            0 => Self::Produce,
            1 => Self::Fetch,
            2 => Self::ListOffsets,
            24 | 25 => Self::AddToTxn,
            26 => Self::EndTxn,
            28 => Self::TxnOffsetCommit,
            _ => Self::Other,
        }
    }
}

impl Frame<'_> {
    pub fn asks(&self, api: Api) -> bool {
        (self.api, self.way) == (api, Way::Request)
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn contains(&self, bytes: &[u8]) -> bool {
        self.bytes.windows(bytes.len()).any(|window| window == bytes)
    }
}

impl Proxy {
    /// Also returns the site as reached through the proxy.
    pub fn before(site: &Site) -> (Self, Site) {
        let listen = |broker: &String| {
            (TcpListener::bind("127.0.0.1:0").unwrap(), broker.parse::<SocketAddr>().unwrap())
        };
        let listeners: Vec<_> = site.settings().kafka.brokers.iter().map(listen).collect();
        let addresses = listeners.iter().map(|(own, broker)| [*broker, own.local_addr().unwrap()]);
        let own: Vec<String> = addresses.clone().map(|[_, own]| own.to_string()).collect();
        let proxy = Self(Arc::new(Shared {
            routes: addresses.map(|pair| pair.map(announced)).collect(),
            rule: Mutex::default(),
            holding: Mutex::default(),
            aside: Mutex::default(),
            clients: Mutex::default(),
        }));
        for (listener, broker) in listeners {
            let proxy = proxy.clone();
            std::thread::spawn(move || {
                for client in listener.incoming().flatten() {
                    proxy.connect(client, broker).ok();
                }
            });
        }
        (proxy, site.with("kafka.brokers", own.join(",")))
    }

    /// Decides the fate of each message from now on.
    pub fn rule(&self, rule: impl FnMut(&Frame<'_>) -> Fate + Send + 'static) {
        *self.0.rule.lock() = Some(Box::new(rule));
    }

    /// Gives the next such message this fate, and passes all others.
    pub fn catch_next(&self, api: Api, way: Way, mut fate: Fate) {
        self.rule(move |frame| match (frame.api, frame.way) == (api, way) {
            true => std::mem::replace(&mut fate, Fate::Pass),
            false => Fate::Pass,
        });
    }

    pub fn hold_next(&self, api: Api, way: Way) {
        self.catch_next(api, way, Fate::Hold);
    }

    #[track_caller]
    pub fn wait_holding(&self) {
        eventually("the message to hold", || *self.0.holding.lock());
    }

    /// How many messages are set aside or stranded.
    pub fn aside(&self) -> usize {
        self.0.aside.lock().len()
    }

    /// Delivers the first of those, even if its sender has gone.
    pub fn deliver(&self) {
        let (to, frame) = self.0.aside.lock().remove(0);
        to.lock().write_all(&frame).ok();
    }

    /// Ends the rule, and delivers every message that waits.
    pub fn release(&self) {
        (*self.0.rule.lock(), *self.0.holding.lock()) = (None, false);
        (0..self.aside()).for_each(|_| self.deliver());
    }

    pub fn break_connections(&self) {
        self.0.clients.lock().values().for_each(|client| _ = client.shutdown(Shutdown::Both));
    }

    fn connect(&self, client: TcpStream, broker: SocketAddr) -> io::Result<()> {
        let (broker, port) = (TcpStream::connect(broker)?, client.peer_addr()?.port());
        self.0.clients.lock().insert(port, client.try_clone()?);
        let keys = Arc::new(Mutex::new(HashMap::new()));
        let asked = Arc::clone(&keys);
        self.pump(Way::Request, &client, &broker, port, move |frame| {
            let api = Api::of(i16::from_be_bytes([frame[4], frame[5]]));
            asked.lock().insert(frame[8..12].to_vec(), api);
            api
        })?;
        let shared = Arc::clone(&self.0);
        self.pump(Way::Response, &broker, &client, port, move |frame| {
            let api = keys.lock().remove(&frame[4..8]).unwrap_or(Api::Other);
            // A fetch names a new leader at its end, and is too long to search whole.
            let from = if api == Api::Fetch { frame.len().saturating_sub(256) } else { 0 };
            for [real, own] in &shared.routes {
                while let Some(at) =
                    frame[from..].windows(real.len()).position(|bytes| bytes == real)
                {
                    frame[from + at..][..own.len()].copy_from_slice(own);
                }
            }
            api
        })
    }

    /// Copies frames on a thread of its own. `inspect` may change one, and says what it is.
    fn pump(
        &self,
        way: Way,
        from: &TcpStream,
        to: &TcpStream,
        port: u16,
        mut inspect: impl FnMut(&mut [u8]) -> Api + Send + 'static,
    ) -> io::Result<()> {
        to.set_nodelay(true)?;
        let (mut from, shared) = (from.try_clone()?, Arc::clone(&self.0));
        let to = Arc::new(Mutex::new(to.try_clone()?));
        std::thread::spawn(move || {
            while let Ok(mut bytes) = read_frame(&mut from) {
                let frame = Frame { api: inspect(&mut bytes), way, bytes: &bytes };
                let mut rule = shared.rule.lock();
                let fate = rule.as_mut().map_or(Fate::Pass, |rule| rule(&frame));
                *shared.holding.lock() |= fate == Fate::Hold;
                if matches!(fate, Fate::SetAside | Fate::Strand) {
                    shared.aside.lock().push((Arc::clone(&to), bytes));
                    if fate == Fate::Strand {
                        from.shutdown(Shutdown::Both).ok();
                    }
                    continue;
                }
                drop(rule);
                while fate == Fate::Hold && *shared.holding.lock() {
                    std::thread::sleep(Duration::from_millis(10));
                }
                if to.lock().write_all(&bytes).is_err() {
                    break;
                }
            }
            shared.clients.lock().remove(&port);
            // The far end stays open for what is set aside.
            while Arc::strong_count(&to) > 1 {
                std::thread::sleep(Duration::from_millis(10));
            }
            to.lock().shutdown(Shutdown::Write).ok();
        });
        Ok(())
    }
}

/// A host and port as brokers announce them.
fn announced(address: SocketAddr) -> Vec<u8> {
    [address.ip().to_string().as_bytes(), &i32::from(address.port()).to_be_bytes()].concat()
}

fn read_frame(from: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    from.read_exact(&mut length)?;
    let mut frame = length.to_vec();
    frame.resize(4 + u32::from_be_bytes(length) as usize, 0);
    from.read_exact(&mut frame[4..]).map(|()| frame)
}
