//! A rolling upgrade, a rollback and the upgrade again, under load.
//!
//! `scripts/upgrade` names the released binary in `RELEASED_BINARY`. Without that, this build
//! stands in for it, held to the released format.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::common::markets;
use crate::support::{Replica, Site, earlier_ms, eventually};

#[test]
fn replicas_of_two_versions_share_a_group_and_roll_either_way() {
    let (site, input) = (Site::new().create(4), markets(12, 2_000, 1, earlier_ms()));
    let (cautious, binary) =
        (site.with("service.upgrade_from", 1), std::env::var("RELEASED_BINARY").ok());
    let released = binary.as_ref().map_or(cautious.clone(), |binary| site.with_binary(binary));
    let formats = || -> BTreeSet<u8> {
        let records = site.records(&site.topic("state"));
        records.iter().filter_map(|record| Some(record.value.as_ref()?[0])).collect()
    };
    let roll = |replicas: &mut [Replica; 2], to: &Site| {
        for replica in replicas {
            let new = to.serve();
            eventually("the new replica's first decisions", || {
                new.is_ready() && new.metric("bidmatch_decisions_total") > 0.0
            });
            assert_eq!(std::mem::replace(replica, new).terminate(), Some(0));
        }
    };

    let rolling = AtomicBool::new(true);
    let _replicas = std::thread::scope(|scope| {
        scope.spawn(|| {
            let (mut sender, mut commands) = (site.sender(), input.iter().enumerate());
            commands
                .try_for_each(|(at, (command, time_ms))| {
                    if at % 4 == 0 && rolling.load(Ordering::Relaxed) {
                        std::thread::sleep(Duration::from_millis(50));
                    }
                    sender.send(command, Some(*time_ms))
                })
                .and_then(|()| sender.flush())
                .unwrap();
        });
        let mut replicas = [released.serve(), released.serve()];
        replicas.iter().for_each(|replica| replica.wait_serving(2));
        [&cautious, &released, &cautious].into_iter().for_each(|to| roll(&mut replicas, to));
        assert_eq!(formats(), [1].into());
        assert!(released.run(&["audit"]).contains("0 findings"));
        roll(&mut replicas, &site);
        rolling.store(false, Ordering::Relaxed);
        replicas
    });
    site.verify(&input);
    assert_eq!(formats(), [1, 2].into());
    if binary.is_some() {
        released.serve().halts("state_too_new", "Run the version that wrote it");
    }
}
