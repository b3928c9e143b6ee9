//! Tells a repeat of an opening or an amendment from another command that has its id or number.

use serde::Serialize;
use sha2::{Digest as _, Sha256};

use super::Auction;
use crate::auction::{
    Amend, Amendment, Capacities, Cause, Extras, Input, OnExpiry, Open, Policy, Terms,
};

/// Stands for what one command set. It is not stored, since a restore works it out again.
pub(super) type Digest = [u8; 16];

/// An opening's extras or an amendment's values, in a form that is the same before and after they
/// are checked.
#[derive(Default, Serialize)]
struct Stated<'a> {
    hold_ms: Option<i64>,
    on_expiry: Option<&'a str>,
    min_payment_minor: Option<i64>,
    budget_minor: Option<i64>,
    closes_at_ms: Option<i64>,
    expected_bids: Option<i64>,
    capacities: Vec<(&'a str, i64)>,
    arrival_weights: Option<&'a [f64]>,
}

impl Auction {
    /// Whether this is its own opening or one of its amendments, with the same values. Under
    /// another `policy` than it opened with, its opening may not be recognised.
    pub fn has_applied(&self, input: &Input<'_>, policy: &Policy) -> bool {
        match (input, input.open()) {
            (Input::Amend(amend), _) => {
                let number = usize::try_from(amend.number).ok().filter(|number| *number > 0);
                number.and_then(|number| self.digests().get(number))
                    == Some(&digest(&Stated::of_amend(amend)))
            }
            (Input::Open(opening), _) => {
                self.opened_with(&opening.open, Stated::of_extras(&opening.extras), policy)
            }
            (_, open) => open.is_some_and(|open| self.opened_with(open, Stated::default(), policy)),
        }
    }

    /// Call it before the amendment changes the terms.
    pub(super) fn remember(&mut self, amendment: &Amendment) {
        let digests = &mut self.extension.get_or_insert_default().digests;
        let stated = Stated::of_amendment(amendment);
        if amendment.number == 0 {
            return digests.push(digest(&(&self.terms, stated)));
        }
        if digests.is_empty() {
            digests.push(digest(&(&self.terms, Stated::default())));
        }
        digests.push(digest(&stated));
    }

    fn opened_with(&self, open: &Open<'_>, extras: Stated<'_>, policy: &Policy) -> bool {
        let time_ms = self.terms.opened_at_ms;
        let cause = Cause { position: self.terms.opened_by.clone(), time_ms, now_ms: time_ms };
        let plain = || digest(&(&self.terms, Stated::default()));
        let first = self.digests().first().copied().unwrap_or_else(plain);
        // The terms count the tasks, and amendments add theirs after those.
        Terms::new(open, &cause, policy, self.revision)
            .is_ok_and(|terms| digest(&(terms, extras)) == first)
            && open.tasks.iter().zip(self.tasks()).all(|(stated, own)| stated == own)
    }

    fn digests(&self) -> &[Digest] {
        self.extension.as_ref().map_or(&[], |extension| &extension.digests)
    }
}

impl<'a> Stated<'a> {
    fn of_extras(extras: &'a Extras<'_>) -> Self {
        let Extras { hold_ms, on_expiry, capacities, min_payment_minor, arrival_weights } = extras;
        Self {
            hold_ms: *hold_ms,
            on_expiry: on_expiry.as_deref().or(hold_ms.and(Some(OnExpiry::Release.into()))),
            min_payment_minor: *min_payment_minor,
            arrival_weights: arrival_weights.as_deref(),
            capacities: listed(capacities.as_ref()),
            ..Self::default()
        }
    }

    fn of_amend(amend: &'a Amend<'_>) -> Self {
        let Amend {
            auction_id: _,
            number: _,
            budget_minor,
            closes_at_ms,
            expected_bids,
            capacities,
        } = amend;
        Self {
            budget_minor: *budget_minor,
            closes_at_ms: *closes_at_ms,
            expected_bids: *expected_bids,
            capacities: listed(capacities.as_ref()),
            ..Self::default()
        }
    }

    fn of_amendment(amendment: &'a Amendment) -> Self {
        let capacities = amendment.capacities.iter();
        Self {
            hold_ms: amendment.hold.map(|hold| hold.hold_ms.cast_signed()),
            on_expiry: amendment.hold.map(|hold| hold.on_expiry.into()),
            min_payment_minor: amendment.min_payment.map(|least| least.minor().cast_signed()),
            budget_minor: amendment.budget.map(|budget| budget.minor().cast_signed()),
            closes_at_ms: amendment.closes_at_ms,
            expected_bids: amendment.expected_bids.map(i64::from),
            capacities: capacities.map(|(task, count)| (task.as_str(), (*count).into())).collect(),
            arrival_weights: amendment.weights.as_ref().map(|weights| &weights.0[..]),
        }
    }
}

fn listed<'a>(capacities: Option<&'a Capacities<'_>>) -> Vec<(&'a str, i64)> {
    capacities.into_iter().flatten().map(|(task, count)| (&**task, *count)).collect()
}

fn digest(value: &impl Serialize) -> Digest {
    let hash = Sha256::digest(postcard::to_stdvec(value).expect("terms serialize to memory"));
    std::array::from_fn(|index| hash[index])
}
