//! The measures. Each returns figures only once the output has been checked.

use std::collections::VecDeque;
use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use bidmatch::auction::Detail;
use bidmatch::mechanism::Mechanism;
use rdkafka::Message;
use rdkafka::consumer::BaseConsumer;
use rdkafka::producer::BaseProducer;

use crate::cluster::Cluster;
use crate::contender::{Contender, Launch, Running, cpu_seconds, create_topics};
use crate::copy::{Amount, Volume};
use crate::report::Figure;
use crate::site::{PATIENCE, Site, client};
use crate::workload::{Market, codec};
use crate::{Measure, check, tuning};

/// The seconds of latency that are not counted. A JVM, the broker's too, compiles its commit path
/// only after thousands of commits.
const LEAD_IN_SECONDS: usize = 24;
/// How long the trickle lasts whose state is restored.
const TRICKLE_SECONDS: usize = 40;
/// The pause between two looks at the group's offsets.
const POLL: Duration = Duration::from_millis(10);
/// How long the state topic must stand still for a contender to count as done.
const QUIET: Duration = Duration::from_millis(400);

/// One contender on topics of its own.
pub struct Trial<'a> {
    /// First, so that the process ends before its topics are deleted.
    running: Option<Running>,
    site: Site<'a>,
    launch: Launch<'a>,
    market: &'a Market,
    measure: Measure,
}

pub struct Outcome {
    pub figures: Vec<(Figure, f64)>,
    /// What the copy loop should write to match it.
    pub volume: Option<Volume>,
}

/// The clock, and the CPU seconds used so far.
#[derive(Clone, Copy)]
struct Reading {
    at: Instant,
    own: f64,
    broker: f64,
}

impl<'a> Trial<'a> {
    pub fn new(
        cluster: &'a Cluster,
        contender: &'a Contender,
        market: &'a Market,
        measure: Measure,
        volume: Option<Volume>,
    ) -> anyhow::Result<Self> {
        let site = Site::new(cluster, market.partitions)?;
        create_topics(&site)?;
        let workers = (!measure.is_replicated()).then(|| threads(market));
        let peer_tuning = tuning::defaults(measure, market.bids, threads(market));
        let launch = Launch { contender, workers, peer_tuning, volume };
        Ok(Self { running: None, site, launch, market, measure })
    }

    /// Who failed, and the end of its log.
    pub fn failure(&self) -> String {
        let log = self.running.as_ref().map(Running::log).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        let tail = lines[lines.len().saturating_sub(40)..].join("\n");
        format!("{} failed; its log ends:\n{tail}", self.launch.contender)
    }

    /// Times a backlog that is released at once to a warm, idle process.
    pub fn throughput(&mut self, warm_up: &Market) -> anyhow::Result<Outcome> {
        let market = self.market;
        self.start()?;
        self.feed(warm_up, 0..warm_up.len())?;
        self.site.stage(market, 0..market.len())?;
        let marks = self.marks()?;

        let before = self.read()?;
        self.site.release()?;
        let after = self.await_done()?;
        let memory = self.process()?.peak_resident_mb()?;

        let volume = self.volume(&marks, market.len())?;
        self.check(&[warm_up, market])?;
        let bids = market.bids as f64;
        let written =
            |part: fn(Amount) -> u64| (part(volume.events) + part(volume.state)) as f64 / bids;
        let figures = vec![
            (Figure::Throughput, bids / (after.at - before.at).as_secs_f64()),
            (Figure::Cpu, (after.own - before.own) * 1e6 / bids),
            (Figure::BrokerCpu, (after.broker - before.broker) * 1e6 / bids),
            (Figure::Memory, memory),
            (Figure::Records, written(|amount| amount.records)),
            (Figure::Bytes, written(|amount| amount.bytes)),
        ];
        Ok(Outcome { figures, volume: Some(volume) })
    }

    /// Paces bids into auctions that are open and priced, and times each from its intended send.
    pub fn latency(&mut self, runs: usize, seconds: usize) -> anyhow::Result<Outcome> {
        let market = self.market;
        let [lead_in, run] =
            [LEAD_IN_SECONDS, seconds].map(|seconds| seconds * self.measure.bids_per_second());
        let count = lead_in + runs * run;
        let spare = market.bids.checked_sub(count).with_context(|| {
            format!("latency takes {count} bids; raise --percent or lower --latency-seconds")
        })?;
        let first = market.auctions + spare.min(market.bids * 11 / 20);
        let paced = first..first + count;
        self.start()?;
        self.feed(market, 0..first)?;
        let marks = self.marks()?;

        let before = self.read()?;
        let delays_ms = self.pace(paced.clone(), &marks.0)?;
        let after = self.await_done()?;

        let mut volume = self.volume(&marks, count)?;
        // The reader takes each of the copy loop's events for one decision.
        volume.events.records = volume.inputs;
        self.feed(market, paced.end..market.len())?;
        self.check(&[market])?;
        let cores = |seconds: f64| seconds / (after.at - before.at).as_secs_f64();
        let mut figures = vec![
            (Figure::Cores, cores(after.own - before.own)),
            (Figure::BrokerCores, cores(after.broker - before.broker)),
        ];
        for delays in delays_ms[lead_in..].chunks(run) {
            let mut delays = delays.to_vec();
            delays.sort_by(f64::total_cmp);
            let percentile = |percent: usize| delays[(run * percent).div_ceil(100) - 1];
            figures.extend([(Figure::P50, percentile(50)), (Figure::P99, percentile(99))]);
        }
        Ok(Outcome { figures, volume: Some(volume) })
    }

    /// Kills a process that holds open auctions, and times its successor until a bid that waits on
    /// each partition is decided.
    pub fn restore(&mut self, runs: usize) -> anyhow::Result<Outcome> {
        let market = self.market;
        let mut next = market.len() - (1 + runs) * market.auctions;
        if self.measure == Measure::TrickleRestore {
            next = next.min(market.auctions + TRICKLE_SECONDS * self.measure.bids_per_second());
            self.trickle(next)?;
        } else {
            self.start()?;
            self.feed(market, 0..next)?;
        }

        let offsets: i64 = self.marks()?.1.iter().sum();
        let mut figures = vec![(Figure::Offsets, offsets as f64 / (next - market.auctions) as f64)];
        for _ in 0..runs {
            self.running = None;
            let mut waiting: Vec<_> = self.site.sent.iter().map(|sent| !sent.is_empty()).collect();
            let first = next;
            while waiting.contains(&true) {
                waiting[market.get(next).partition as usize] = false;
                next += 1;
            }
            self.site.stage(market, first..next)?;
            self.site.release()?;

            let began = Instant::now();
            self.start()?;
            while !self.process()?.has_loaded() {
                self.process()?.ensure_alive()?;
                ensure!(
                    began.elapsed() < PATIENCE,
                    "it logged no start; keep the log level at info"
                );
                sleep(Duration::from_millis(2));
            }
            let loaded = Instant::now();
            let decided = self.await_done()?.at;
            figures.push((Figure::Restore, (decided - loaded).as_secs_f64()));
            figures.push((Figure::RestoreFromExec, (decided - began).as_secs_f64()));
        }
        self.feed(market, next..market.len())?;
        self.check(&[market])?;
        Ok(Outcome { figures, volume: None })
    }

    /// Paces bids up to this ordinal into a process that is tuned for latency, as it would be.
    fn trickle(&mut self, end: usize) -> anyhow::Result<()> {
        let market = self.market;
        let variant = match self.launch.contender {
            Contender::Streams(_) => &Contender::Streams(String::new()),
            other => other,
        };
        let peer_tuning = tuning::defaults(Measure::Latency, market.bids, threads(market));
        let launch = Launch { contender: variant, peer_tuning, ..self.launch };
        self.running = Some(launch.start(&self.site)?);
        self.feed(market, 0..market.auctions)?;
        self.pace(market.auctions..end, &self.marks()?.0)?;
        self.await_done().map(drop)
    }

    /// Sends bids on a fixed schedule, and returns each one's delay in milliseconds.
    fn pace(&mut self, ordinals: Range<usize>, output_ends: &[i64]) -> anyhow::Result<Vec<f64>> {
        let market = self.market;
        let mut awaited = vec![VecDeque::new(); market.partitions as usize];
        for (turn, ordinal) in ordinals.clone().enumerate() {
            self.site.note(market, ordinal);
            awaited[market.get(ordinal).partition as usize].push_back(turn);
        }
        let (site, decides) = (&self.site, *self.launch.contender != Contender::Copy);
        let reader =
            site.reader(&site.names.output, Some(output_ends), &mut client(&site.cluster.address))?;
        let sender: BaseProducer = client(&site.cluster.address)
            .set("enable.idempotence", "true")
            .set("linger.ms", "0")
            .create()?;
        let (began, rate) = (Instant::now(), self.measure.bids_per_second() as u32);
        let intended = |turn: usize| began + Duration::from_secs(turn as u64) / rate;
        let seen = std::thread::scope(|scope| {
            let watching = scope.spawn(|| watch(&reader, awaited, decides));
            for (turn, ordinal) in ordinals.enumerate() {
                sleep(intended(turn).saturating_duration_since(Instant::now()));
                site.send(&sender, market, ordinal)?;
            }
            watching.join().expect("the reader does not panic")
        })?;
        let delay = |(turn, seen): (usize, Instant)| (seen - intended(turn)).as_secs_f64() * 1e3;
        Ok(seen.into_iter().enumerate().map(delay).collect())
    }

    fn start(&mut self) -> anyhow::Result<()> {
        self.running = Some(self.launch.start(&self.site)?);
        Ok(())
    }

    fn process(&mut self) -> anyhow::Result<&mut Running> {
        self.running.as_mut().context("the contender has not started")
    }

    fn read(&mut self) -> anyhow::Result<Reading> {
        let own = cpu_seconds(&self.process()?.process)?;
        Ok(Reading { own, broker: self.site.cluster.cpu_seconds()?, at: Instant::now() })
    }

    fn feed(&mut self, market: &Market, ordinals: Range<usize>) -> anyhow::Result<()> {
        self.site.stage(market, ordinals)?;
        self.site.release()?;
        self.await_done().map(drop)
    }

    /// Returns the moment when all that was sent was committed, or later if the contender went on
    /// writing state, so that deletions which it puts off still count.
    fn await_done(&mut self) -> anyhow::Result<Reading> {
        let (mut least, mut moved) = (i64::MAX, Instant::now());
        loop {
            match self.site.lag()? {
                0 => break,
                lag if lag < least => (least, moved) = (lag, Instant::now()),
                lag => {
                    ensure!(moved.elapsed() < PATIENCE, "it is stuck {lag} offsets from the end")
                }
            }
            self.process()?.ensure_alive()?;
            sleep(POLL);
        }
        let mut done = self.read()?;
        let state_end =
            |site: &Site<'_>| site.ends(&site.names.state).map(|ends| ends.iter().sum::<i64>());
        let (mut end, mut moved) = (state_end(&self.site)?, Instant::now());
        let end_when_committed = end;
        while moved.elapsed() < QUIET {
            sleep(POLL);
            let now = state_end(&self.site)?;
            if now > std::mem::replace(&mut end, now) {
                moved = Instant::now();
                // Late markers and a last checkpoint are no work to speak of.
                if now > end_when_committed + 4 * i64::from(self.market.partitions) {
                    done = self.read()?;
                }
            }
        }
        Ok(done)
    }

    /// The ends of the output and state topics.
    fn marks(&self) -> anyhow::Result<(Vec<i64>, Vec<i64>)> {
        Ok((self.site.ends(&self.site.names.output)?, self.site.ends(&self.site.names.state)?))
    }

    fn volume(&self, since: &(Vec<i64>, Vec<i64>), inputs: usize) -> anyhow::Result<Volume> {
        let site = &self.site;
        Ok(Volume {
            inputs: inputs as u64,
            events: check::amount(site, &site.names.output, Some(&since.0))?,
            state: check::amount(site, &site.names.state, Some(&since.1))?,
        })
    }

    fn check(&self, markets: &[&Market]) -> anyhow::Result<()> {
        let site = &self.site;
        match self.launch.contender {
            Contender::Bidmatch(mechanism) => check::events(site, markets, *mechanism),
            Contender::Streams(_) => check::events(site, markets, Mechanism::On),
            Contender::Copy => {
                let volume = self.launch.volume.context("the copy loop had no volume")?;
                let inputs = markets.iter().map(|market| market.len() as u64).sum();
                for (topic, amount) in
                    [(&site.names.output, volume.events), (&site.names.state, volume.state)]
                {
                    let (found, due) =
                        (check::amount(site, topic, None)?, amount.after(inputs, volume.inputs));
                    ensure!(found == due, "{topic} holds {found:?}, not {due:?}");
                }
                Ok(())
            }
        }
    }
}

/// One for each core, as far as there are partitions.
fn threads(market: &Market) -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(market.partitions as usize)
}

/// When each awaited turn's decision was seen. A partition's decisions come in the order of its bids.
fn watch(
    reader: &BaseConsumer,
    mut awaited: Vec<VecDeque<usize>>,
    decides: bool,
) -> anyhow::Result<Vec<Instant>> {
    let (mut left, codec) = (awaited.iter().map(VecDeque::len).sum(), codec());
    let mut seen = vec![Instant::now(); left];
    while left > 0 {
        let message =
            reader.poll(PATIENCE).with_context(|| format!("{left} decisions never came"))??;
        if !decides || matches!(check::event(&codec, &message)?.detail, Detail::Decision(_)) {
            let turn = awaited[message.partition() as usize].pop_front();
            seen[turn.context("a decision came for no bid")?] = Instant::now();
            left -= 1;
        }
    }
    Ok(seen)
}
