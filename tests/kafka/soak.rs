//! Random faults under load. The tests run a few on one broker, and `scripts/soak` many on three.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::common::{Mix, Timed, markets};
use crate::support::{Api, Cluster, Fate, Proxy, Replica, Site, Way, earlier_ms, eventually};

const PARTITIONS: u8 = 6;
const BIDS_AN_AUCTION: usize = 2_000;
/// With brokers of its own, one fault in this many is the loss of one.
const BROKER_TURN: usize = 20;

/// The requests that may be delayed past later ones. Commits are the most dangerous.
const DELAYED: [Api; 6] =
    [Api::EndTxn, Api::EndTxn, Api::EndTxn, Api::Produce, Api::AddToTxn, Api::TxnOffsetCommit];

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
}

/// Plain auctions, and among them a third as many with holds and amendments. The times are old,
/// so the short holds race their confirmations, and the others never expire.
fn input(auctions: usize, seed: u64) -> Vec<Timed> {
    let from_ms = earlier_ms();
    let mut input = markets(auctions, BIDS_AN_AUCTION as u32, seed, from_ms);
    for number in 0..auctions.div_ceil(3) {
        let (hold, stride_ms) = (Some([50, 1 << 30][number % 2]), 2 * auctions.div_ceil(2) as i64);
        let mix = Mix { commands: BIDS_AN_AUCTION, from_ms, stride_ms, hold, deadline: false };
        input.extend(mix.auction(&format!("holds-{number}"), seed * 1_000 + number as u64));
    }
    input.sort_by_key(|(_, time_ms)| *time_ms);
    input
}

#[test]
fn random_faults_lose_and_double_nothing() {
    let (faults, bids, seed) =
        (setting("SOAK_FAULTS", 16), setting("SOAK_BIDS", 24_000), setting("SOAK_SEED", 1));
    let brokers = setting("SOAK_BROKERS", 0);
    // So that a dead leader is replaced within seconds.
    let properties = "broker.session.timeout.ms=4000\nbroker.heartbeat.interval.ms=500\n\
                      leader.imbalance.check.interval.seconds=10\n";
    let cluster = (brokers > 0).then(|| Cluster::with_racks(brokers, properties));
    let site = cluster.as_ref().map_or_else(Site::new, |cluster| Site::on(&cluster.address));
    let site = site
        .with("kafka.session_timeout_ms", 2_000)
        .with("kafka.transaction_timeout_ms", 3_000)
        .create(PARTITIONS);
    let input = input(bids.div_ceil(BIDS_AN_AUCTION), seed as u64);

    let mut random = ChaCha8Rng::seed_from_u64(seed as u64);
    let mut below = move |bound: usize| random.next_u32() as usize % bound;
    let (proxy, behind) = Proxy::before(&site);
    let behind = behind.with("kafka.producer_properties.client_id", &site.name);
    let near = |site: &Site, broker: usize| match &cluster {
        Some(cluster) => {
            site.with("kafka.consumer_properties.client_rack", cluster.rack(broker % brokers))
        }
        None => site.clone(),
    };
    // One has a fixed name, and so takes over its predecessor's place and transaction. The others
    // read from a broker of their own, whether it leads or follows, and one has a loop a partition.
    let start = |slot: usize| match slot {
        0 => behind.with("kafka.instance_id", "fixed").serve(),
        1 => near(&behind, slot).with("service.partitions_per_loop", 1).serve(),
        _ => near(&behind, slot).serve(),
    };
    let mut replicas: Vec<Replica> = (0..3).map(start).collect();
    let (mut sender, mut injected, began) = (site.sender(), BTreeMap::new(), Instant::now());
    let (probe, output) = (site.probe(), site.topic("output"));
    let written = || {
        (0..PARTITIONS)
            .filter_map(|number| probe.bounds(&output, number.into()).ok())
            .map(|log| log.end)
            .sum::<i64>()
    };
    let mut frozen: Vec<(usize, Instant)> = Vec::new();
    let mut throttled_until = None;

    for fault in 0..faults {
        let part = &input[fault * input.len() / faults..(fault + 1) * input.len() / faults];
        let (before, mut slices) = (written(), part.chunks(part.len().div_ceil(40)));
        // Each fault comes while work is being done, at a random moment of it.
        eventually("work", || {
            for (command, time_ms) in slices.next().unwrap_or_default() {
                sender.send(command, Some(*time_ms)).unwrap();
            }
            for (slot, _) in frozen.extract_if(.., |(_, until)| *until < Instant::now()) {
                replicas[slot].signal("CONT");
            }
            if throttled_until.take_if(|until| *until < Instant::now()).is_some() {
                site.set_quota(&site.name, None);
            }
            // A killed predecessor's last request to join can arrive late and take the name back.
            if !replicas[0].is_running() {
                assert!(replicas[0].log().contains("shut this member out"));
                replicas[0] = start(0);
                println!("the static member was shut out, and is started again");
            }
            assert!(replicas[1..].iter_mut().all(Replica::is_running), "a replica ended by itself");
            written() > before
        });
        let (kind, mut rest) = (below(8), slices.flatten());
        let mut send = |count| {
            for (command, time_ms) in rest.by_ref().take(count) {
                sender.send(command, Some(*time_ms)).unwrap();
            }
        };
        if matches!(kind, 4 | 5) {
            // The request is sent again on a new connection, and its first copy comes among later ones.
            proxy.catch_next(DELAYED[below(DELAYED.len())], Way::Request, Fate::Strand);
            let (mut later, began) = (2 + below(30), Instant::now());
            while later > 0 && began.elapsed() < Duration::from_secs(3) {
                send(6);
                std::thread::sleep(Duration::from_millis(25));
                later -= proxy.aside().min(1);
            }
        }
        let delayed = proxy.aside() > 0;
        proxy.release();
        send(usize::MAX);
        std::thread::sleep(Duration::from_millis(below(80) as u64));

        let slot = below(replicas.len());
        let is_frozen = frozen.iter().any(|(found, _)| *found == slot);
        let what = match (&cluster, kind) {
            (Some(cluster), _) if fault % BROKER_TURN == BROKER_TURN / 2 => {
                cluster.script(&[
                    "stop",
                    "--kill",
                    "--node",
                    &(1 + fault / BROKER_TURN % brokers).to_string(),
                ]);
                "broker killed"
            }
            _ if delayed => "request delayed",
            (_, 4..=6) => {
                proxy.break_connections();
                "connections broken"
            }
            (_, 7) => {
                site.set_quota(&site.name, Some(4_096 << below(5)));
                throttled_until = Some(Instant::now() + Duration::from_millis(below(5_000) as u64));
                "throttled"
            }
            (_, 0) if !is_frozen && replicas[slot].is_running() => {
                replicas[slot].signal("STOP");
                frozen.push((
                    slot,
                    Instant::now() + Duration::from_millis(1_000 + below(4_000) as u64),
                ));
                "SIGSTOP"
            }
            (_, 1) if !is_frozen && slot > 0 => {
                assert_eq!(replicas.remove(slot).terminate(), Some(0));
                replicas.insert(slot, start(slot));
                "SIGTERM"
            }
            _ => {
                frozen.retain(|(found, _)| *found != slot);
                drop(replicas.remove(slot));
                replicas.insert(slot, start(slot));
                "SIGKILL"
            }
        };
        *injected.entry(what).or_insert(0) += 1;
        println!("{:>4} s: fault {} of {faults}: {what}", began.elapsed().as_secs(), fault + 1);
        if let Some(cluster) =
            cluster.as_ref().filter(|_| fault % BROKER_TURN == BROKER_TURN / 2 + 3)
        {
            cluster.script(&["start"]);
        }
        if fault == faults / 2 - 1 {
            frozen.drain(..).for_each(|(slot, _)| replicas[slot].signal("CONT"));
            println!("beside the service: {}", near(&site, 0).run(&["audit"]).trim());
        }
    }

    frozen.iter().for_each(|(slot, _)| replicas[*slot].signal("CONT"));
    site.set_quota(&site.name, None);
    sender.flush().unwrap();
    let history = near(&site, 1).verify(&input);
    let (decisions, payments) = (history.count("\"outcome\""), history.count("payment_id"));
    println!(
        "{injected:?}; {decisions} decisions and {payments} payments, {} holds and {} expiries, as in an undisturbed run",
        history.count("\"held\""),
        history.count("\"reason\":\"expired\"")
    );
}
